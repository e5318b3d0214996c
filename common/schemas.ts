import * as v from "valibot";
import { didYouMean } from "./did-you-mean.js";

/** The schema of an options object. An unknown key is rejected, and the error suggests the nearest known key. */
export function optionsOf<Entries extends v.ObjectEntries>(
  entries: Entries,
  required: v.ObjectEntries = {},
): v.GenericSchema<unknown, Partial<v.InferOutput<v.ObjectSchema<Entries, undefined>>>> {
  const known = Object.keys({ ...required, ...entries });
  const optional = Object.fromEntries(
    Object.keys(entries).map((key) => [key, v.optional(entries[key] as v.GenericSchema)]),
  );
  const schema = v.strictObject({ ...required, ...optional }, (issue) =>
    issue.expected === "never"
      ? `unknown option ${issue.received}.${didYouMean(String(issue.input), known)} The options are ${known.join(", ")}.`
      : issue.path
        ? "it is missing"
        : `expected an object of options, not ${issue.received}`,
  );
  return schema as never;
}

export const abortSignal: v.GenericSchema<unknown, AbortSignal> = v.custom<AbortSignal>(
  (value) => typeof (value as AbortSignal | null)?.addEventListener === "function" && "aborted" in (value as object),
  "expected an AbortSignal, such as controller.signal",
);

export function functionOf<Fn>(): v.GenericSchema<unknown, Fn> {
  return v.function() as never;
}
