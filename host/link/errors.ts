import { fileURLToPath } from "node:url";
import { SandboxError } from "../../common/errors.js";
import type { RemoteErrorInfo } from "../../protocol/values/thrown.js";

/** This is dist/ once built. The source maps name sandcall's sources inside it too. */
const OWN_FOLDER = fileURLToPath(new URL(".", import.meta.url));

/** Wraps an error that the caller's own listener threw, so that it is rethrown unchanged. */
export class CallerFault extends SandboxError {
  constructor(readonly error: unknown) {
    super("ABORTED", "A listener of the caller's threw.");
  }
}

/** An error that a function threw in the guest. `remote` has its fields; `stack` has its frames, then the caller's. */
export class RemoteError extends SandboxError {
  readonly remote: RemoteErrorInfo;
  /** From an interpreter: what the code had written to stdout when it threw. */
  declare stdout?: string;
  /** From an interpreter: what the code had written to stderr when it threw. */
  declare stderr?: string;

  constructor(remote: RemoteErrorInfo) {
    super("REMOTE_ERROR", `${remote.name}: ${remote.message}`);
    this.remote = remote;
  }
}
RemoteError.prototype.name = "RemoteError";

/** Adds a note to the message, and replaces sandcall's own stack frames with those of `caller`. */
export function forCaller(error: SandboxError, note: string | undefined, caller: Error): SandboxError {
  if (note) error.message += `\n${note}`;
  const remote = error instanceof RemoteError ? remoteFrames(error.remote) : "";
  const frames = (caller.stack ?? "").split("\n").filter((line) => /^\s+at /.test(line) && !line.includes(OWN_FOLDER));
  error.stack = [
    `${error.name}: ${error.message}`,
    ...(remote ? [remote, "    --- called from ---"] : []),
    ...frames,
  ].join("\n");
  return error;
}

/** Returns a Node stack without its heading, which repeats the message, or a whole Python traceback. */
function remoteFrames({ stack }: RemoteErrorInfo): string {
  const first = stack.search(/^ {4}at /m);
  if (first >= 0) return stack.slice(first);
  return stack.includes("Traceback (most recent call last):") ? stack : "";
}
