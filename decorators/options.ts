import * as v from "valibot";
import { optionsOf } from "../common/schemas.js";
import { validate } from "../common/validate.js";
import { Computer, type HostCallOptions, hostCallEntries, mergeNpm } from "../host/index.js";
import { isTransformer, type Transformer } from "./transformer.js";

/** The options of a sandboxed function. `onStdout` and `onStderr` default to the host's own streams. */
// biome-ignore lint/suspicious/noExplicitAny: a decorator's options are written before the class that `self` belongs to is known
export interface CallOptions<Self = any> extends HostCallOptions {
  /**
   * The computer to run on, or a function that returns it. On a method, that function is passed `this`.
   * Default: the one given to `setDefaultComputer`, else the only one running. If the program has never started a
   * computer, one is started for it.
   */
  computer?: Computer | ((self: Self) => Computer | Promise<Computer>);
  /** Whether the function may use variables from outside itself. If false, one that does is refused. Default true. */
  capture?: boolean;
  /**
   * superjson, whose registered classes, custom types and symbols may then be in arguments and results. Their code is
   * sent with the function. Default: none.
   */
  transformer?: Transformer;
}

const callOptions = optionsOf({
  ...hostCallEntries,
  computer: v.custom<CallOptions["computer"]>(
    (value) => value instanceof Computer || typeof value === "function",
    "expected a Computer (await Computer.start() first), or a function that gives one",
  ),
  capture: v.boolean(),
  transformer: v.custom<Transformer>(isTransformer, "expected superjson, or an instance of its SuperJSON class"),
});

/** Validates `given`, whose defined options override those of `base`. `env`, `npm` and `pip` are merged. */
export function mergeOptions(base: CallOptions, given: CallOptions): CallOptions {
  const added = validate(callOptions, given, "sandboxed options");
  const defined = Object.entries(added).filter(([, value]) => value !== undefined);
  const merged: CallOptions = { ...base, ...Object.fromEntries(defined) };
  if (base.env) merged.env = { ...base.env, ...added.env };
  if (base.npm) merged.npm = mergeNpm(base.npm, added.npm);
  if (base.pip) merged.pip = [...base.pip, ...(added.pip ?? [])];
  return merged;
}
