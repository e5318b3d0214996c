// Only programs on this machine that have the token may use the server. Web pages never may.
import type { IncomingMessage } from "node:http";
import { type Access, checkAccess, type Denial, statusOf } from "../../common/access.js";

/** An HTTP error to send instead of running a command. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    detail: string,
  ) {
    super(detail);
  }
}

/** The two messages about the token are Cua's own. */
export const DENIALS: Record<Denial, string> = {
  origin: "Requests from web pages are refused: send no Origin.",
  host: "The Host must be 127.0.0.1 or localhost.",
  "missing-token": "API key required",
  "wrong-token": "Authentication failed",
};

export function accessOf(request: IncomingMessage, token: string): Access {
  return checkAccess(request, { token, tokenIn: ["path", "bearer", "x-api-key"], origin: "none", host: "loopback" });
}

export function denied(denial: Denial): HttpError {
  return new HttpError(statusOf(denial), DENIALS[denial]);
}
