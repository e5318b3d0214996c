// The options that every way to get a computer has: start, connect and attach.
import * as v from "valibot";
import { functionOf, optionsOf } from "../../common/schemas.js";
import { durationMs } from "../../protocol/messages.js";
import type { ProgressEvent } from "./progress.js";

export interface TaskOptions {
  /**
   * Records each task's actions in a file. Give a folder, or `true` for `traces/` in the state folder. Default false.
   * A task's own setting overrides the computer's, and its `true` uses the computer's folder if that has one.
   */
  trace?: boolean | string;
}

export interface LinkOptions extends TaskOptions {
  /**
   * How long the guest may be silent before its calls fail with `DISCONNECTED`. Default 15,000, or no limit for a
   * computer that the daemon runs, since the daemon watches that guest.
   */
  linkTimeoutMs?: number;
  /**
   * Called during slow work, such as installs and image builds. Default: a slow start reports to stderr, and installs
   * report nothing.
   */
  onProgress?(event: ProgressEvent): void;
}

const trace = v.union(
  [v.boolean(), v.pipe(v.string(), v.nonEmpty("expected a folder's path"))],
  "expected true, false or a folder's path",
);
export const taskOptions: v.GenericSchema<unknown, TaskOptions> = optionsOf({ trace });

export const linkEntries = {
  trace,
  linkTimeoutMs: durationMs,
  onProgress: functionOf<(event: ProgressEvent) => void>(),
};
