// `/cmd`, `/status` and `/commands`.
import type { IncomingMessage, ServerResponse } from "node:http";
import { messageOf } from "../../common/errors.js";
import { accessOf, denied, HttpError } from "./access.js";
import { type ClientState, MAX_MESSAGE_BYTES } from "./command.js";
import { catalogue, parseRequest, prepare, tooLarge } from "./dispatch.js";

export function notServed(path: string): HttpError {
  return new HttpError(404, `${path} is not supported by sandcall, which serves /ws, /cmd, /status and /commands.`);
}

export async function respond(
  request: IncomingMessage,
  response: ServerResponse,
  client: ClientState,
  token: string,
): Promise<void> {
  const send = (status: number, type: string, body: string): void => {
    response.writeHead(status, { "content-type": `${type}; charset=utf-8`, "cache-control": "no-store" }).end(body);
  };
  const json = (status: number, body: object): void => send(status, "application/json", JSON.stringify(body));
  try {
    const { path, denial } = accessOf(request, token);
    if (denial) throw denied(denial);
    if (path === "/ws") throw new HttpError(426, "/ws takes a WebSocket.");
    if (!["/cmd", "/status", "/commands"].includes(path)) throw notServed(path);
    const method = path === "/cmd" ? "POST" : "GET";
    if (request.method !== method) throw new HttpError(405, `${path} takes ${method}.`);
    if (path === "/status") return json(200, await status(client));
    if (path === "/commands") return json(200, catalogue());
    const run = prepare(parseRequest(await bodyOf(request)));
    send(200, "text/plain", `data: ${await run(client)}\n\n`);
  } catch (error) {
    json(error instanceof HttpError ? error.status : 400, { detail: messageOf(error) });
  }
}

/** Runs a command, so that "ok" means that the computer responds. */
async function status({ computer, signal }: ClientState): Promise<object> {
  const { stdout } = await computer.exec(["uname", "-s"], { signal, maxOutputBytes: 1000 }).catch((error) => {
    throw new HttpError(503, messageOf(error));
  });
  return { status: "ok", os_type: stdout.trim().toLowerCase(), features: [] };
}

/** The rest of a body that is too large is read and dropped, so that a client that is still sending gets the answer. */
function bodyOf(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size <= MAX_MESSAGE_BYTES) chunks.push(chunk);
      else reject(new HttpError(413, tooLarge("request")));
    });
    request.on("error", reject).once("end", () => resolve(Buffer.concat(chunks)));
  });
}
