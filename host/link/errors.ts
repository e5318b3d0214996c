import { fileURLToPath } from "node:url";
import { SandboxError } from "../../common/errors.js";
import type { RemoteErrorInfo } from "../../protocol/values/thrown.js";

const OWN_FOLDER = fileURLToPath(new URL(".", import.meta.url));

/** Carries what the caller's own listener threw, so that it comes back as it was. */
export class CallerFault extends SandboxError {
  constructor(readonly error: unknown) {
    super("ABORTED", "A listener of the caller's threw.");
  }
}

/** An error that a function threw in the guest. `remote` has its fields; `stack` has its frames, then the caller's. */
export class RemoteError extends SandboxError {
  readonly remote: RemoteErrorInfo;
  /** From an interpreter: what the code had written when it threw. */
  declare stdout?: string;
  declare stderr?: string;

  constructor(remote: RemoteErrorInfo) {
    super("REMOTE_ERROR", `${remote.name}: ${remote.message}`);
    this.remote = remote;
  }
}
RemoteError.prototype.name = "RemoteError";

/** Adds a note to the message, and puts the frames of `caller` in place of sandcall's own. */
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

/** A Node stack without its heading, which the message repeats; a Python traceback whole. */
function remoteFrames({ stack }: RemoteErrorInfo): string {
  const first = stack.search(/^ {4}at /m);
  if (first >= 0) return stack.slice(first);
  return stack.includes("Traceback (most recent call last):") ? stack : "";
}
