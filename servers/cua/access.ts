// Who may ask: programs on this machine that have the token, and never a web page.

import type { IncomingMessage } from "node:http";
import { unescape as unescapePath } from "node:querystring";
import { tokenMatches } from "../../common/tokens.js";
import { isLoopbackHost } from "../../host/network/loopback.js";

/** An HTTP answer given in place of running a command. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    detail: string,
  ) {
    super(detail);
  }
}

/**
 * Gives the path without the token's prefix, or throws a `Refusal`. With `byHandshake`, a request for `/ws` may come
 * without the token, which its first message must then hold.
 */
export function admit(
  { headers, url = "" }: IncomingMessage,
  token: string,
  byHandshake = false,
): { path: string; hasToken: boolean } {
  if (headers.origin !== undefined) throw new Refusal(403, "Requests from web pages are refused: send no Origin.");
  if (!isLoopbackHost(headers.host)) throw new Refusal(403, "The Host must be 127.0.0.1 or localhost.");

  const whole = url.replace(/\?.*/s, "");
  const [, prefix, rest] = /^\/([^/]+)(\/.*)$/.exec(whole) ?? [];
  if (prefix && rest && tokenMatches(unescapePath(prefix), token)) return { path: rest, hasToken: true };
  const keys = [headers["x-api-key"], /^Bearer (.+)$/i.exec(headers.authorization ?? "")?.[1]];
  const hasToken = keys.some((key) => tokenMatches(key, token));
  if (hasToken || (byHandshake && whole === "/ws")) return { path: whole, hasToken };
  throw new Refusal(401, prefix || keys.some(Boolean) ? "Authentication failed" : "API key required");
}
