import type { CallOptions } from "../options.js";

/** Describes a function that `sandboxed` returned. */
export interface Wrapper {
  env: string;
  options: CallOptions;
  /** The user's function; missing for Python. */
  fn: object | undefined;
  /** Calling it streams, as a decorated async generator method does. */
  streams: boolean;
  isMethod: boolean;
  /** Calls it from the host, on `computer` unless it names its own. */
  call(self: unknown, args: unknown[], computer: CallOptions["computer"]): Promise<unknown>;
}

export const wrappers = new WeakMap<object, Wrapper>();

/** The user's own function, however often it was wrapped. */
export function unwrap(fn: object): object {
  const inner = wrappers.get(fn)?.fn;
  return inner ? unwrap(inner) : fn;
}

/** Whether a call with these settings can run `inner` in its own worker, with the same effect as a separate call. */
export function runsInSameWorker(inner: Wrapper, env: string, options: CallOptions): boolean {
  const same = (key: "env" | "cwd" | "timeoutMs"): boolean =>
    inner.options[key] === undefined || JSON.stringify(inner.options[key]) === JSON.stringify(options[key]);
  const { computer } = inner.options;
  const sameComputer =
    typeof computer !== "object" || typeof options.computer === "function" || computer === options.computer;
  return inner.fn !== undefined && inner.env === env && sameComputer && same("env") && same("cwd") && same("timeoutMs");
}
