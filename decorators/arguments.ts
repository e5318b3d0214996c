import { SandboxError } from "../common/errors.js";
import { shapeOf } from "../protocol/values/shapes.js";

/** A function that stays on the host. The guest calls it over the link, so it is always async there. */
export type Callback<Args extends unknown[] = never[], Result = unknown> = (...args: Args) => Promise<Result>;

export type HostFunction = (...args: never[]) => unknown;

const callbacks = new WeakSet<object>();

/** Marks an argument as a function that runs on the host, for as long as the call that it is passed to lasts. */
export function callback<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): Callback<Args, Awaited<Result>> {
  if (typeof fn !== "function") throw new SandboxError("INVALID_ARGUMENT", "callback() takes a function.");
  const marked = async (...args: Args): Promise<Awaited<Result>> => await fn(...args);
  callbacks.add(marked);
  return marked;
}

export function isCallback(value: unknown): value is HostFunction {
  return callbacks.has(value as object);
}

/** Keyword arguments for a Python function. */
export class Kwargs<Values extends object = Record<string, unknown>> {
  constructor(readonly values: Values) {}
}

/** Passes keyword arguments to a Python function. It must be the call's last argument. */
export function kwargs<Values extends object>(values: Values): Kwargs<Values> {
  if (typeof values !== "object" || values === null || !["object", "bare"].includes(shapeOf(values) ?? "")) {
    throw new SandboxError("INVALID_ARGUMENT", "kwargs() takes a plain object of names and values.");
  }
  return new Kwargs(values);
}
