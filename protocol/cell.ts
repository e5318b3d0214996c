/** A TypeScript cell as the host compiles it. Both scripts keep the lines of the JavaScript that they were made from. */
export interface NodeCell {
  /** What the cell declares at its top level. The scripts only assign to these names. */
  names: string[];
  /** Defines the cell's functions, before the rest runs. */
  functions: string;
  /** The body of an async function. */
  body: string;
  /** The `mappings` field of a source map, if types were stripped. */
  mappings?: string;
}

/** The name of the variable that holds the worker's helpers for a cell's scripts. */
export const CELL_SUPPORT = "ǂcell";

/** The longest printed form of a value, in characters. The Python worker repeats it. */
export const MAX_TEXT_LENGTH = 100_000;
