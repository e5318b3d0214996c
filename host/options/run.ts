import { abortSignal, functionOf } from "../../common/schemas.js";
import { durationMs, guestPath, variables } from "../../protocol/messages.js";

/** The options that calls and commands have in common. */
export interface RunOptions {
  /** Ends it with `TIMEOUT` after this long, counted from when it starts to run. Default: no limit. */
  timeoutMs?: number;
  /** Ends it with `ABORTED` when the signal fires. Default: none. */
  signal?: AbortSignal;
  /**
   * Called with standard output as it is written. If it returns a promise, further output waits for that. Default:
   * none.
   */
  onStdout?(text: string): unknown;
  /** Like `onStdout`, for standard error. Default: none. */
  onStderr?(text: string): unknown;
  /** Environment variables, which are added to the computer's and override them. Default: none. */
  env?: Record<string, string>;
  /** The working folder in the computer. A relative path starts at the home folder. Default: the home folder. */
  cwd?: string;
}

export const runEntries = {
  timeoutMs: durationMs,
  signal: abortSignal,
  onStdout: functionOf<(text: string) => unknown>(),
  onStderr: functionOf<(text: string) => unknown>(),
  env: variables,
  cwd: guestPath,
};
