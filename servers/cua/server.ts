import { once, setMaxListeners } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import * as v from "valibot";
import { WebSocketServer } from "ws";
import { LOOPBACK, newToken, rejectUpgrade, statusOf } from "../../common/access.js";
import { messageOf, SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { Computer } from "../../host/index.js";
import { port as portNumber } from "../../protocol/messages.js";
import { accessOf, denied, type HttpError } from "./access.js";
import { type ClientState, MAX_MESSAGE_BYTES } from "./command.js";
import { release } from "./dispatch.js";
import { notServed, respond } from "./http.js";
import { converse } from "./socket.js";
import type { CuaOptions, CuaServer } from "./types.js";

/** An oversized message up to this size gets an error reply, because Cua's npm client hangs if the socket just closes. */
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
  const newClient = (): ClientState => ({ computer, signal: closing.signal, held: new Map() });
  const busy = new Set<Promise<void>>();
  const track = (work: Promise<void>): void => {
    busy.add(work);
    void work.finally(() => busy.delete(work));
  };

  // Each request to /cmd may come on a new connection, so they all share one set of held keys and buttons.
  const overHttp = newClient();
  const server = createServer((request, response) => track(respond(request, response, overHttp, token)));
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_READ_BYTES });
  server.on("upgrade", (request, stream, head) => {
    const reject = ({ status, message }: HttpError): void => rejectUpgrade(stream, status, { detail: message });
    const { path, denial } = accessOf(request, token);
    // A client of /ws may send the token in its first message instead.
    if (denial && !(path === "/ws" && statusOf(denial) === 401)) return reject(denied(denial));
    if (path !== "/ws") return reject(notServed(path));
    sockets.handleUpgrade(request, stream, head, (socket) => track(converse(socket, newClient(), token, !denial)));
  });
  await once(server.listen(wanted, LOOPBACK), "listening").catch((cause) => {
    const message = `Cannot listen for Cua's clients: ${messageOf(cause)}. Give another port, or 0 for a free one.`;
    throw new SandboxError("UNAVAILABLE", message, { cause });
  });
  // A failed accept affects only that connection.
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
