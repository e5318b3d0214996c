import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer as createHttpServer, type IncomingMessage, STATUS_CODES } from "node:http";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { type Duplex, pipeline } from "node:stream";
import type { SecureContext } from "node:tls";
import { SandboxError } from "../../common/errors.js";
import type { Dial } from "./dial.js";
import { failureOf, forwardRequest } from "./forward-request.js";

export interface LoopbackProxy {
  url: string;
  close(): void;
}

/** Starts an HTTP proxy on a loopback port of its own. `bundle` is the file of the authorities to trust. */
export async function startProxy(dial: Dial, bundle: string | undefined): Promise<LoopbackProxy> {
  const clients = new Set<Socket>();
  // Shared, since a context with a whole bundle in it takes about a megabyte.
  let context: SecureContext | undefined;
  const secureContext = async (): Promise<SecureContext> => {
    const [tls, ca] = await Promise.all([import("node:tls"), !context && bundle ? readFile(bundle) : undefined]);
    context ??= tls.createSecureContext({ ca });
    return context;
  };
  const server = createHttpServer({ requestTimeout: 0, requireHostHeader: false }, (request, response) => {
    void forwardRequest(request, response, dial, secureContext);
  });
  server.on("connect", (request, client, head) => void tunnel(request, client, head, dial));
  server.on("connection", (client) => {
    clients.add(client);
    client.on("close", () => clients.delete(client));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  // A failed accept, such as for lack of file descriptors, affects that client only.
  server.on("error", () => {});
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}

async function tunnel(request: IncomingMessage, client: Duplex, head: Buffer, dial: Dial): Promise<void> {
  const dialling = new AbortController();
  const giveUp = (): void => dialling.abort();
  client.on("error", () => {}).on("close", giveUp);
  try {
    const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(request.url ?? "") ?? [];
    if (!host) throw new SandboxError("INVALID_ARGUMENT", "CONNECT needs a host and a port, as in example.com:443.");
    const remote = await dial(host, Number(port), dialling.signal);
    client.off("close", giveUp);
    if (request.headers["sandcall-relay"]) return await offerOnPort(remote, client);
    client.write("HTTP/1.1 200 Connection established\r\n\r\n");
    if (head.length > 0) remote.write(head);
    splice(client, remote);
  } catch (error) {
    const { status, reason, body } = failureOf(error);
    const headers = `Content-Type: text/plain\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
    client.resume().end(`HTTP/1.1 ${status} ${reason || STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`);
  }
}

/** Serves `remote` to the first client of a new port, for a Node socket that cannot use a proxy itself. */
async function offerOnPort(remote: Duplex, asker: Duplex): Promise<void> {
  let taken = false;
  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    if (taken) return void client.destroy();
    taken = true;
    asker.destroy();
    splice(client, remote);
  });
  const withdraw = (): void => {
    listener.close();
    if (!taken) remote.destroy();
  };
  listener.on("error", () => asker.destroy());
  await once(listener.listen(0, "127.0.0.1"), "listening").catch(() => {});
  if (asker.destroyed || asker.readableEnded) return withdraw();
  asker.on("close", withdraw).on("end", () => asker.destroy());
  asker.resume().write(`HTTP/1.1 200 ${(listener.address() as AddressInfo).port}\r\n\r\n`);
}

/** Pipes two streams together. Each direction ends separately, but an error in either destroys both. */
function splice(one: Duplex, other: Duplex): void {
  const onDone = (error: Error | null): void => {
    if (!error) return;
    one.destroy();
    other.destroy();
  };
  pipeline(one, other, onDone);
  pipeline(other, one, onDone);
}
