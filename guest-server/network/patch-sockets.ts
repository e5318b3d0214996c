import type { Socket, TcpNetConnectOpts } from "node:net";
import type { ConnectionOptions, SecureContext } from "node:tls";

type Options = Partial<TcpNetConnectOpts> & ConnectionOptions;

/**
 * Sends this Node process's TCP connections through the guest's proxy, and makes it trust the host's certificates.
 * Node 20 ignores proxy variables. Its sockets are the one place that `fetch`, `node:http` and every library's own
 * agent have in common, and a patch there loads none of them.
 *
 * This function's text is also written to a file that Node commands preload, so it may use nothing outside itself.
 */
export function patchSockets(load: NodeJS.Require): void {
  const { SANDCALL_PROXY: proxy, SANDCALL_EXTRA_CA_CERTS: extraFile, NODE_EXTRA_CA_CERTS: loadedFile } = process.env;
  if (!proxy && !extraFile) return;
  const net: typeof import("node:net") = load("node:net");
  const patched = Symbol.for("sandcall.sockets");
  const connect = net.Socket.prototype.connect as (this: Socket, ...args: unknown[]) => Socket;
  if (patched in connect) return;
  let certificates: string | undefined;

  function patchedConnect(this: Socket, ...args: unknown[]): Socket {
    // net.connect passes its arguments on as one array.
    const [first, ...rest] = Array.isArray(args[0]) ? args[0] : args;
    const named = typeof rest[0] === "string" ? rest[0] : undefined;
    const options: Options = typeof first === "object" && first ? first : { port: Number(first), host: named };
    if (options.path || !options.port) return connect.apply(this, args);
    if (extraFile && extraFile !== loadedFile) trustCertificates(this, options, extraFile);
    const host = options.host || "localhost";
    const isOwn = /^((.*\.)?localhost\.?|(::ffff:)?127(\.\d+){3}|0\.0\.0\.0|::1?)$/i.test(host);
    if (!proxy || isOwn || host === load("node:os").hostname()) return connect.apply(this, args);

    const listener = rest.find((arg) => typeof arg === "function");
    if (listener) this.once("connect", listener);
    // As Node does for a closed socket that connects again.
    if (this.destroyed) Reflect.get(Object.assign(this, { _handle: null }), "_undestroy").call(this);
    // While this is set, a socket holds back what is written to it.
    Object.assign(this, { connecting: true });
    relay(this, `${net.isIPv6(host) ? `[${host}]` : host}:${options.port}`, Number(proxy.split(":")[2]));
    return this;
  }

  /** Asks the proxy for a port that leads to `target`, and connects the socket to that. */
  function relay(socket: Socket, target: string, proxyPort: number): void {
    const asker = connect.call(new net.Socket(), { host: "127.0.0.1", port: proxyPort });
    let answer = "";
    let answered = false;
    asker.write(`CONNECT ${encodeURI(target).replace("%5B", "[").replace("%5D", "]")} HTTP/1.1\r\n`);
    asker.write("Sandcall-Relay: 1\r\n\r\n");
    const fail = (message: string): void => {
      socket.destroy(Object.assign(new Error(message), { code: "ECONNREFUSED", syscall: "connect" }));
    };
    asker.on("data", (chunk) => {
      answer += chunk;
      const [, status, reason = ""] = /^\S+ (\d+) (.*)\r\n/.exec(answer) ?? [];
      if (answered || !status || socket.destroyed) return;
      answered = true;
      asker.unref();
      if (status !== "200") return fail(reason);
      // Connecting resets the stream's state, which would forget an end() that was called meanwhile.
      Object.assign(socket, { _undestroy() {} });
      connect.call(socket, { host: "127.0.0.1", port: Number(reason) });
      Reflect.deleteProperty(socket, "_undestroy");
    });
    asker.on("error", () => {});
    asker.on("close", () => answered || fail(`Cannot connect to ${target}: the computer's proxy does not answer.`));
    // Once the socket has connected, the proxy closes the CONNECT request itself.
    const abandon = (): void => void asker.destroy();
    socket.once("close", abandon).once("connect", () => socket.off("close", abandon));
  }

  /** Done at the first connection, since NODE_EXTRA_CA_CERTS would make every start of Node parse all its roots. */
  function trustCertificates(socket: Socket, options: Options, file: string): void {
    if (certificates !== undefined) return;
    try {
      certificates = load("node:fs").readFileSync(file, "utf8") as string;
    } catch {
      return;
    }
    const tls: typeof import("node:tls") = load("node:tls");
    const { createSecureContext } = tls;
    tls.createSecureContext = (given) => {
      const made = createSecureContext(given);
      if (!given?.ca) made.context.addCACert(certificates);
      return made;
    };
    // This socket's context was made before the line above took effect.
    const current = (socket as { ssl?: { _secureContext?: SecureContext } }).ssl?._secureContext;
    if (!options.ca && !options.secureContext) current?.context.addCACert(certificates);
  }

  net.Socket.prototype.connect = Object.assign(patchedConnect, { [patched]: true });
}
