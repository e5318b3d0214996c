// The HTTP requests of a page that has passed the access check.
import { readFile } from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";
import path from "node:path";
import { json } from "node:stream/consumers";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { WEB_FOLDER } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";
import type { Controller } from "./controller.js";
import type { LiveDesktop } from "./live-desktop.js";
import { commandSchema } from "./schemas.js";
import type { Store } from "./store.js";

export interface Parts {
  controller: Controller;
  store: Store;
  desktop: LiveDesktop | undefined;
}

const HEADERS = {
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "content-security-policy":
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};
const SCRIPT = "text/javascript; charset=utf-8";
const PAGE_FILES = new Map([
  ["/", { name: "index.html", type: "text/html; charset=utf-8" }],
  ["/main.js", { name: "main.js", type: SCRIPT }],
  ["/style.css", { name: "style.css", type: "text/css; charset=utf-8" }],
  ["/timeline.css", { name: "timeline.css", type: "text/css; charset=utf-8" }],
]);
const STATUSES: Record<string, number> = {
  INVALID_ARGUMENT: 400,
  UNAUTHORIZED: 400,
  NOT_FOUND: 404,
  LIMIT_EXCEEDED: 413,
};

export function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { ...HEADERS, "content-type": type }).end(body);
}

export async function answer(parts: Parts, route: string, request: IncomingMessage, response: ServerResponse) {
  try {
    const { type, body } = await contentOf(parts, route, request);
    if (!body) throw new SandboxError("NOT_FOUND", "There is no such page.");
    send(response, 200, type, body);
  } catch (error) {
    const { code, message } = toSandboxError(error);
    send(response, STATUSES[code] ?? 500, "application/json", JSON.stringify({ error: { code, message } }));
  }
}

async function contentOf(
  { controller, store, desktop }: Parts,
  route: string,
  request: IncomingMessage,
): Promise<{ type: string; body?: string | Buffer }> {
  if (route === "/command" && request.method === "POST") {
    const command = validate(commandSchema, await readJson(request), "request");
    return { type: "application/json", body: JSON.stringify(await controller.handle(command)) };
  }
  const file = PAGE_FILES.get(route);
  if (file) return { type: file.type, body: await readFile(path.join(WEB_FOLDER, "agent", file.name)) };
  const [, id, name] = /^\/runs\/([0-9a-f-]{36})\/(\d+\.png)$/.exec(route) ?? [];
  if (id && name) return { type: "image/png", body: await readFile(store.fileOf(id, name)) };
  return {
    type: SCRIPT,
    body: /^\/novnc(\/[\w-]+)+\.js$/.test(route) ? await desktop?.script(route.slice(1)) : undefined,
  };
}

async function readJson(request: IncomingMessage): Promise<unknown> {
  if (!(Number(request.headers["content-length"]) <= MIB))
    throw new SandboxError("LIMIT_EXCEEDED", "A request needs a Content-Length of at most 1 MiB.");
  // The parser's own message quotes the text, which could hold a key.
  return json(request).catch(() => Promise.reject(new SandboxError("INVALID_ARGUMENT", "The request is not JSON.")));
}
