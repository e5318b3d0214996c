import { once, setMaxListeners } from "node:events";
import { createServer, STATUS_CODES } from "node:http";
import type { AddressInfo } from "node:net";
import * as v from "valibot";
import { WebSocketServer } from "ws";
import { messageOf, SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { newToken } from "../../common/tokens.js";
import { validate } from "../../common/validate.js";
import { Computer } from "../../host/computer/computer.js";
import { LOOPBACK } from "../../host/network/loopback.js";
import { port as portNumber } from "../../protocol/messages.js";
import { admit, Refusal } from "./access.js";
import { type Context, MAX_MESSAGE_BYTES } from "./command.js";
import { release } from "./dispatch.js";
import { notServed, respond } from "./http.js";
import type { CuaOptions, CuaServer } from "./index.js";
import { converse } from "./socket.js";

/** Up to this, a message that is too large gets a reply. Cua's npm client waits for ever on a socket that just closes. */
const MAX_READ_BYTES = 4 * MAX_MESSAGE_BYTES;

export const cuaOptions: v.GenericSchema<unknown, CuaOptions> = optionsOf({
  port: v.union([v.literal(0), portNumber]),
  token: v.pipe(v.string(), v.regex(/^[!-~]+$/, "a token is printable ASCII without spaces, and cannot be empty")),
});

export async function serve(computer: Computer, options: CuaOptions): Promise<CuaServer> {
  validate(
    v.custom((given) => given instanceof Computer, "expected a Computer, as `await Computer.start()` gives"),
    computer,
    "serveCua",
  );
  const { port: wanted = 0, token = newToken() } = validate(cuaOptions, options, "serveCua options");
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const newContext = (): Context => ({ computer, signal: closing.signal, held: new Map() });
  const busy = new Set<Promise<void>>();
  const track = (work: Promise<void>): void => {
    busy.add(work);
    void work.finally(() => busy.delete(work));
  };

  // Each request to /cmd may come on a new connection, so what one holds outlasts it.
  const overHttp = newContext();
  const server = createServer((request, response) => track(respond(request, response, overHttp, token)));
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_READ_BYTES });
  server.on("upgrade", (request, stream, head) => {
    stream.on("error", () => {});
    try {
      const { path, hasToken } = admit(request, token, true);
      if (path !== "/ws") throw notServed(path);
      sockets.handleUpgrade(request, stream, head, (socket) => track(converse(socket, newContext(), token, hasToken)));
    } catch (error) {
      const status = error instanceof Refusal ? error.status : 400;
      const start = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json`;
      stream.end(`${start}\r\n\r\n${JSON.stringify({ detail: messageOf(error) })}`, () => stream.destroy());
    }
  });
  await once(server.listen(wanted, LOOPBACK), "listening").catch((cause) => {
    const message = `Cannot listen for Cua's clients: ${messageOf(cause)}. Give another port, or 0 for a free one.`;
    throw new SandboxError("UNAVAILABLE", message, { cause });
  });
  // A failed accept costs that connection alone.
  server.on("error", () => {});

  const shutDown = async (): Promise<void> => {
    const stopped = new Promise((resolve) => server.close(resolve));
    closing.abort();
    server.closeAllConnections();
    for (const socket of sockets.clients) socket.terminate();
    await Promise.all([stopped, ...busy]);
    await release(overHttp);
  };
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => (closed ??= shutDown());
  const { port } = server.address() as AddressInfo;
  return { url: `http://${LOOPBACK}:${port}`, port, token, close, [Symbol.asyncDispose]: close };
}
