import * as v from "valibot";

/** The `npm` option of a function. */
export type NpmOption = readonly string[] | "auto";

/** Stands for "auto" in a merged list. The word itself would not do, because a package has that name. */
export const AUTO = "(auto)";

export const npmOption: v.GenericSchema<unknown, NpmOption> = v.union(
  [v.array(v.string()), v.literal("auto")],
  'expected an array, such as ["name"], or "auto"',
);

/** One list that asks for all that any of the options asks for. */
export function mergeNpm(...options: (NpmOption | undefined)[]): string[] {
  return [...new Set(options.flatMap((option) => (option === "auto" ? AUTO : (option ?? []))))];
}
