// Leaves on the host what a function cannot read of its arguments, such as the chat history that a framework passes.
import { types } from "node:util";
import { defineOwn } from "../protocol/values/format.js";
import { pathStep } from "../protocol/values/shapes.js";

/** What can be read of one value: all of it, none of it, or only some fields. */
export type Readable = "all" | "none" | Map<string, Readable>;

export interface Signature {
  /** One for each positional parameter. */
  parameters: Readable[];
  /** Whether the function can read further arguments. */
  rest: boolean;
  /**
   * For each parameter, the fields that the function's body reads by name. They are sent only if the whole arguments
   * cannot be, since a copy of some fields would not see a write to the same object through another argument.
   */
  fallback?: Readable[];
}

export const UNKNOWN_SIGNATURE: Signature = { parameters: [], rest: true };

export function readableArguments(given: unknown[], parameters: Readable[], rest: boolean): unknown[] {
  const count = rest ? given.length : Math.min(given.length, parameters.length);
  const args: unknown[] = [];
  for (let index = 0; index < count; index++) args.push(readablePart(given[index], parameters[index] ?? "all"));
  return args;
}

export function readablePart(value: unknown, readable: Readable): unknown {
  if (readable === "all") return value;
  if (readable === "none") return undefined;
  // A promise is kept, so that the error for a forgotten `await` is still given.
  if (typeof value !== "object" || value === null || types.isPromise(value)) return value;
  const copy = {};
  for (const [key, inner] of readable) {
    const field: unknown = Reflect.get(value, key);
    if (field !== Reflect.get(copy, key)) defineOwn(copy, key, readablePart(field, inner));
  }
  return copy;
}

/** The paths that are sent, such as `args[0].city`, for `explain`. */
export function describeSignature({ parameters, rest }: Signature): string[] {
  const pathsOf = (readable: Readable, path: string): string[] => {
    if (typeof readable === "string") return readable === "all" ? [path] : [];
    return [...readable].flatMap(([key, inner]) => pathsOf(inner, path + pathStep(key)));
  };
  const paths = parameters.flatMap((readable, index) => pathsOf(readable, `args[${index}]`));
  return rest ? [...paths, `args[${parameters.length}…]`] : paths;
}
