// An encoded value: a mode byte, the JSON's length (u32, little-endian), the JSON, then the bytes of all binary values.
// In plain mode the JSON is the value. In tagged mode, an object with the key "$" encodes a value that JSON lacks.

export const Mode = { plain: 0, tagged: 1 } as const;
export const VALUE_PREFIX_BYTES = 5;

export interface Tagged {
  $: string;
  v?: unknown;
  /** Set on the first occurrence of a shared object. Later occurrences are `{ $: "ref", v: id }`. */
  id?: number;
  /** Keys and values, alternating: an array's or an error's named properties. */
  props?: unknown[];
}

export const VIEWS = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
} as const;

/** Built-in classes that only newer versions of Node have. Each end looks them up when it needs one. */
export const FLOAT16 = "Float16Array";
export const TEMPORAL_KINDS = [
  "Duration",
  "Instant",
  "PlainDate",
  "PlainDateTime",
  "PlainMonthDay",
  "PlainTime",
  "PlainYearMonth",
  "ZonedDateTime",
];

export const ERRORS = {
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
} as const;

/** An error's properties that are sent even if they are not enumerable: the standard ones, and validators' `issues`. */
export const HIDDEN_ERROR_KEYS = ["name", "message", "stack", "cause", "errors", "issues"];

/** Defines an own property, even if it is named `__proto__` or the prototype has a setter for it. */
export function defineOwn(target: object, key: PropertyKey, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
