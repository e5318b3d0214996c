export const ERROR_CODES = [
  "REMOTE_ERROR",
  "TIMEOUT",
  "ABORTED",
  "WORKER_CRASHED",
  "OUT_OF_MEMORY",
  "DISCONNECTED",
  "NOT_SERIALIZABLE",
  "LIMIT_EXCEEDED",
  "INSTALL_FAILED",
  "INVALID_ARGUMENT",
  "NOT_FOUND",
  "UNAVAILABLE",
  "UNAUTHORIZED",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every error that sandcall throws. Match on `code`; the wording of `message` may change. */
export class SandboxError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
SandboxError.prototype.name = "SandboxError";

const CODE_BY_ERRNO: Record<string, ErrorCode> = {
  ENOENT: "NOT_FOUND",
  EACCES: "UNAUTHORIZED",
  EPERM: "UNAUTHORIZED",
  EROFS: "UNAUTHORIZED",
  ENOSPC: "LIMIT_EXCEEDED",
  EDQUOT: "LIMIT_EXCEEDED",
  EMFILE: "LIMIT_EXCEEDED",
  EAGAIN: "LIMIT_EXCEEDED",
  E2BIG: "LIMIT_EXCEEDED",
  EEXIST: "INVALID_ARGUMENT",
  EINVAL: "INVALID_ARGUMENT",
  EISDIR: "INVALID_ARGUMENT",
  ELOOP: "INVALID_ARGUMENT",
  ENAMETOOLONG: "INVALID_ARGUMENT",
  ENOTDIR: "INVALID_ARGUMENT",
  ENOTEMPTY: "INVALID_ARGUMENT",
  ERR_FS_EISDIR: "INVALID_ARGUMENT",
  ERR_INVALID_ARG_VALUE: "INVALID_ARGUMENT",
  ABORT_ERR: "ABORTED",
};

/** Wraps any error in a `SandboxError`. A known errno decides the code; otherwise it is `UNAVAILABLE`. */
export function toSandboxError(error: unknown): SandboxError {
  if (error instanceof SandboxError) return error;
  return new SandboxError(CODE_BY_ERRNO[errnoOf(error) ?? ""] ?? "UNAVAILABLE", messageOf(error), { cause: error });
}

export function errnoOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function noDesktop(more = ""): SandboxError {
  return new SandboxError("UNAVAILABLE", `This computer has no desktop. Start it with { desktop: true }.${more}`);
}

export function abortedError(signal?: AbortSignal): SandboxError {
  return new SandboxError("ABORTED", "Aborted by the caller's signal.", signal && { cause: signal.reason });
}

export function timeoutError(what: string, timeoutMs: number): SandboxError {
  return new SandboxError(
    "TIMEOUT",
    `${what} did not finish within ${timeoutMs} ms and was ended. Raise timeoutMs to give it longer.`,
  );
}
