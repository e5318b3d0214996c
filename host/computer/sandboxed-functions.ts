import type { Call, HostCallOptions } from "./call.js";

/** What the host needs to call a sandboxed function on a computer of its own choice, as `pool.map` does. */
export interface CallSource {
  options: HostCallOptions;
  /** Encodes one call. `overrides` replace the function's own options. */
  encode(args: unknown[], overrides: Pick<Call["options"], "computer" | "retries" | "signal">): Call;
}

/** Has an entry for each function that `sandboxed` returned. */
export const callSources = new WeakMap<object, CallSource>();
