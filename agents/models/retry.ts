// Repeats model requests. The SDKs' own retries are off, because they do not cover a stream that breaks midway.
import { setTimeout as sleep } from "node:timers/promises";
import { type ErrorCode, errnoOf, messageOf, SandboxError } from "../../common/errors.js";

const FIRST_DELAY_MS = 500;
const MAX_DELAY_MS = 30_000;
const MAX_RETRY_AFTER_MS = 600_000;
const MAX_MESSAGE_LENGTH = 1000;
/** These usually mean a wrong address, or a server that was never started, so they get only two retries. */
const NO_SERVER = ["ECONNREFUSED", "ENOTFOUND"];

const ADVICE: Partial<Record<ErrorCode, string>> = {
  UNAUTHORIZED: "Check the API key.",
  NOT_FOUND: "Check the model's name and the base URL.",
};

export interface RetryOptions {
  model: string;
  maxRetries: number;
  signal: AbortSignal;
  redact(text: string): string;
  adapt(message: string): boolean;
  onRetry(retry: { attempt: number; delayMs: number; reason: string }): void;
}

/** The fields that both SDKs' errors have. */
interface ApiError {
  status?: number;
  code?: unknown;
  type?: unknown;
  headers?: Headers;
  cause?: unknown;
}

export async function withRetries<Result>(request: () => Promise<Result>, options: RetryOptions): Promise<Result> {
  const { model, maxRetries, signal } = options;
  for (let attempt = 1; ; ) {
    try {
      return await request();
    } catch (thrown) {
      if (signal.aborted || thrown instanceof SandboxError) throw thrown;
      const error = (thrown ?? {}) as ApiError;
      const root = rootCauseOf(thrown);
      const message = messageOf(thrown) + (root === thrown ? "" : ` (${messageOf(root) || errnoOf(root)})`);
      const reason = options.redact(message).slice(0, MAX_MESSAGE_LENGTH);
      // The SDK's error is not kept as the cause, since a server may have quoted the key in it.
      const failure = (code: ErrorCode, more = ADVICE[code] ?? ""): SandboxError =>
        new SandboxError(code, `The request to ${model} failed: ${reason}${more && `\n${more}`}`);
      if ([400, 422, 500].includes(error.status ?? 0) && options.adapt(message)) continue;
      const code = permanentCodeOf(error, message);
      if (code) throw failure(code);
      const asked = retryAfterMs(error.headers);
      const lasting = error.status === 429 ? "LIMIT_EXCEEDED" : "UNAVAILABLE";
      if (asked !== undefined && asked > MAX_RETRY_AFTER_MS)
        throw failure(lasting, `The server asks for a wait of ${Math.round(asked / 1000)} seconds.`);
      if (NO_SERVER.includes(errnoOf(root) ?? "") && attempt > Math.min(2, maxRetries))
        throw failure(lasting, "Check the base URL, and that the server is running.");
      if (attempt > maxRetries) throw failure(lasting, attempt > 1 ? `It was tried ${attempt} times.` : "");
      const backoff = Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** (attempt - 1)) * (1 - Math.random() / 4);
      const delayMs = Math.ceil(asked ?? backoff);
      options.onRetry({ attempt: attempt++, delayMs, reason });
      await sleep(delayMs, undefined, { signal });
    }
  }
}

/** Returns undefined if the same request may yet succeed. An error in the middle of a stream has no status. */
function permanentCodeOf({ status, code, type }: ApiError, message: string): ErrorCode | undefined {
  if (status === undefined && /credentials|resolve authentication/i.test(message)) return "UNAUTHORIZED";
  // Gemini answers a wrong key with 400.
  if (status === 401 || status === 403 || (status === 400 && /api[ _]key/i.test(message))) return "UNAUTHORIZED";
  if (status === 404 || code === "model_not_found") return "NOT_FOUND";
  if (status === 402 || status === 413 || code === "insufficient_quota") return "LIMIT_EXCEEDED";
  if (code === "context_length_exceeded" || /prompt is too long|maximum context length/.test(message))
    return "LIMIT_EXCEEDED";
  if (status === undefined) return type === "invalid_request_error" ? "INVALID_ARGUMENT" : undefined;
  return status >= 500 || [408, 409, 429].includes(status) ? undefined : "INVALID_ARGUMENT";
}

/** `Retry-After` holds seconds or a date. */
function retryAfterMs(headers: Headers | undefined): number | undefined {
  const exact = Number.parseFloat(headers?.get?.("retry-after-ms") ?? "");
  const value = headers?.get?.("retry-after") ?? "";
  const given = /^[\d.]+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  const ms = Number.isNaN(exact) ? given : exact;
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

function rootCauseOf(error: unknown, depth = 5): unknown {
  const cause = (error as ApiError | undefined)?.cause;
  return cause && depth > 0 ? rootCauseOf(cause, depth - 1) : error;
}
