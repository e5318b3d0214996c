// Decides who may use one of sandcall's HTTP or WebSocket servers.
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { type IncomingMessage, STATUS_CODES } from "node:http";
import { unescape as unescapePath } from "node:querystring";
import type { Duplex } from "node:stream";

export const LOOPBACK = "127.0.0.1";
/** Any port is allowed, so that a server can be reached through a tunnel. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

export interface AccessPolicy {
  token: string;
  /** Where the token is accepted: as the path's first segment, in `Authorization: Bearer`, or in `X-API-Key`. */
  tokenIn: readonly ("path" | "bearer" | "x-api-key")[];
  /** Which web pages may send requests: none, or only those that this server serves. */
  origin: "none" | "same";
  /** "loopback" stops DNS rebinding, in which another site's name is pointed at this machine. */
  host: "loopback" | "any";
}

export type Denial = "origin" | "host" | "missing-token" | "wrong-token";

export interface Access {
  /** The request's path, without its query or an accepted token. */
  path: string;
  /** Why the request must be rejected. Absent if it is allowed. */
  denial?: Denial;
}

/** Checks Origin and Host before the token, so that a web page cannot learn whether it guessed the token. */
export function checkAccess(request: Pick<IncomingMessage, "url" | "headers">, policy: AccessPolicy): Access {
  const { url = "", headers } = request;
  const { host = "" } = headers;
  const path = url.replace(/\?.*/s, "");
  // Version 8 of the WebSocket protocol, which `ws` accepts, sends the origin under the second name.
  const origins = [headers.origin, headers["sec-websocket-origin"]].filter((origin) => origin !== undefined);
  if (origins.some((origin) => policy.origin === "none" || origin !== `http://${host}`))
    return { path, denial: "origin" };
  if (policy.host === "loopback" && !LOOPBACK_HOST.test(host)) return { path, denial: "host" };

  const [, segment, rest = path] = /^\/([^/]+)(\/.*)$/.exec(path) ?? [];
  const given = {
    path: segment && unescapePath(segment),
    bearer: /^Bearer (.+)$/i.exec(headers.authorization ?? "")?.[1],
    "x-api-key": headers["x-api-key"],
  };
  const matches = policy.tokenIn.filter((place) => tokenMatches(given[place], policy.token));
  if (matches.length > 0) return { path: matches.includes("path") ? rest : path };
  return { path, denial: policy.tokenIn.some((place) => given[place]) ? "wrong-token" : "missing-token" };
}

export function statusOf(denial: Denial): 401 | 403 {
  return denial === "origin" || denial === "host" ? 403 : 401;
}

/** Answers a WebSocket handshake with an HTTP error, and closes the connection. */
export function rejectUpgrade(socket: Duplex, status: number, json?: object): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n`;
  const rest = json ? `Content-Type: application/json\r\n\r\n${JSON.stringify(json)}` : "\r\n";
  // Node removes its own error listener on an upgrade, so a client's reset would otherwise crash the process.
  socket.on("error", () => {}).end(head + rest, () => socket.destroy());
}

export function newToken(): string {
  return randomBytes(24).toString("base64url");
}

/** Compares digests, so that the time taken reveals nothing about the token, not even its length. */
export function tokenMatches(given: unknown, token: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return typeof given === "string" && timingSafeEqual(digest(given), digest(token));
}
