// The formats of a call's code (JSON that the host writes and a worker fetches by hash) and of its captured values.

import type { TypeTable } from "./values/types.js";

/** Names that the host writes into a function's text. Each is no longer than what it replaces, so columns stay true. */
export const Injected = {
  base: "ǂ",
  this: "ǂt",
  import: "ǂi",
  /** `import()` as a compiler or a test runner rewrote it. */
  interopImport: "ǂj",
  meta: "ǂm",
} as const;

/** A function's frames are in the file `sandboxed:<unit's index>`; a bundle's in `<its name>`. */
export const UNIT_FILE_PREFIX = "sandboxed:";

/** One function's or class's text. */
export interface CodeUnit {
  source: string;
  /** A `method` is compiled inside an object literal. A `derived` class extends `Injected.base`. */
  form: "expression" | "method" | "class" | "derived";
  sloppy?: boolean;
  /** The captured variables, in the order of their values. */
  variables: string[];
  /** Those of them that the text assigns to. */
  assigned: string[];
  /** The variables that the guest supplies. */
  supplied: Record<string, Supplied>;
  /** Maps each import specifier in the text to another specifier, or to the name of a bundle. */
  requests: Record<string, string>;
}

export type Supplied = "require" | "import" | "interopImport" | "meta" | "setName" | "tslib";

export interface NodeCode {
  /** A call that captures nothing runs the first. */
  units: CodeUnit[];
  /** The user's own files that are imported inside a function, by file name: `<hash>.mjs` or `<hash>.cjs`. */
  bundles: Record<string, string>;
}

/** A value that comes from a module in the guest's environment. */
export interface ImportRef {
  specifier: string;
  /** `interop` makes a namespace of a CommonJS module as compilers do; `nodeInterop` as Node does. */
  style: "import" | "require" | "interop" | "nodeInterop";
  path: string[];
  promisified?: boolean;
}

/**
 * A captured value that is not data. Shells are made first and filled afterwards, so they may refer to each other
 * in cycles. A `foreign` leaf in a value, and `of` here, give a shell's index.
 */
export type Shell =
  | { kind: "function"; unit: number; name: string }
  | { kind: "object" }
  | { kind: "bound" }
  /** A zod schema. Those of a lower rank are constructed first. */
  | { kind: "schema"; rank: number }
  | { kind: "prototype"; of: number }
  /** Another wrapped function, which runs in this worker. */
  | { kind: "sandboxed"; of: number; streams: boolean }
  /** What `perWorker` returned. `of` is its factory, and a worker keeps the value under `id`. */
  | { kind: "perWorker"; of: number; id: string }
  /** A function that stays on the host, as one of the call's callbacks. */
  | { kind: "host"; index: number }
  | { kind: "import"; ref: ImportRef }
  | { kind: "global"; path: string[] }
  | { kind: "new"; path: string[]; args: unknown[] }
  | { kind: "require" }
  | { kind: "symbol"; description?: string; registered: boolean };

export type Property = [key: string | symbol, descriptor: PropertyDescriptor];

/** What goes into a shell. */
export interface Filling {
  /** A function's variables; a bound function's target, `this` and arguments; the parts of a schema. */
  values?: unknown[];
  properties?: Property[];
  /** The prototype. */
  parent?: unknown;
  /** What `super` means in a method. */
  super?: unknown;
  /** For a constructor's `prototype` object. */
  instances?: Filling;
}

/**
 * Captured bytes: the length of the shells' JSON (u32, little-endian), that JSON, then this as an encoded value.
 * `fillings` is in the order of the shells.
 */
export interface Captured {
  entry: unknown;
  self: unknown;
  fillings: (Filling | null)[];
  /** The types that the call's arguments and results may have, if there are any. */
  types?: TypeTable;
  /** Sent with a `perWorker` value, which outlives the call: an id for each class that is the same in every call. */
  classIds?: [type: unknown, id: string][];
}

/** The message for a write to a copy of the host's data. */
export function lostWrite(path: string): string {
  return (
    `The function writes to ${path}, which is captured: the guest has only a copy, so the host would never see ` +
    "the change. Return the value instead, or pass a callback() that changes it on the host. " +
    "For a cache or a client that should live in the computer, use perWorker(() => …)."
  );
}

export interface PythonFile {
  /** What tracebacks call the file. */
  filename: string;
  /** The file's bytes in base64. Python decodes them, as only it knows every name that a coding line may give. */
  base64: string;
}

export interface PythonCode extends PythonFile {
  entry?: string;
  /** The files beside it that it imports, by their paths from its folder. */
  siblings: Record<string, PythonFile>;
}
