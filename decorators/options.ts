import * as v from "valibot";
import { validate } from "../common/validate.js";
import { Computer, optionsOf, packageList, type RunOptions, runEntries } from "../host/index.js";

/** `onStdout` and `onStderr` default to the host's own streams. */
// biome-ignore lint/suspicious/noExplicitAny: a decorator's options are written before the class that `self` belongs to is known
export interface CallOptions<Self = any> extends RunOptions {
  /** Default: the one given to `setDefaultComputer`, else the only one running. On a method, may pick it from `this`. */
  computer?: Computer | ((self: Self) => Computer | Promise<Computer>);
  /** npm packages to install, once, before the first call. */
  npm?: readonly string[];
  /** Python packages to install, once, before the first call. */
  pip?: readonly string[];
  /** False refuses a function that uses any variable from outside itself. Default true. */
  capture?: boolean;
  /** How many more times to try after `WORKER_CRASHED` or `DISCONNECTED`. Default 0: a call runs at most once. */
  retries?: number;
}

const callOptions = optionsOf({
  ...runEntries,
  computer: v.custom<CallOptions["computer"]>(
    (value) => value instanceof Computer || typeof value === "function",
    "expected a Computer (await Computer.start() first), or a function that gives one",
  ),
  npm: packageList,
  pip: packageList,
  capture: v.boolean(),
  retries: v.pipe(v.number(), v.integer(), v.minValue(0)),
});

/** Checks `given` and lays it over `base`. Variables and packages add up; any other option replaces, unless undefined. */
export function mergeOptions(base: CallOptions, given: CallOptions): CallOptions {
  const added = validate(callOptions, given, "sandboxed options");
  const defined = Object.entries(added).filter(([, value]) => value !== undefined);
  const merged: CallOptions = { ...base, ...Object.fromEntries(defined) };
  if (base.env) merged.env = { ...base.env, ...added.env };
  for (const manager of ["npm", "pip"] as const) {
    if (base[manager]) merged[manager] = [...base[manager], ...(added[manager] ?? [])];
  }
  return merged;
}
