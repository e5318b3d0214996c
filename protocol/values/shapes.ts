import { types } from "node:util";
import { FLOAT16, HIDDEN_ERROR_KEYS, TEMPORAL_KINDS, VIEWS } from "./format.js";

export type Shape =
  "object" | "bare" | "array" | "map" | "set" | "date" | "regexp" | "url" | "bytes" | "error" | "temporal";

const SHAPE_BY_CLASS = new Map<string, [Shape, (value: object) => boolean]>([
  ["Array", ["array", Array.isArray]],
  ["Map", ["map", types.isMap]],
  ["Set", ["set", types.isSet]],
  ["Date", ["date", types.isDate]],
  ["RegExp", ["regexp", types.isRegExp]],
  ["URL", ["url", (value) => value instanceof URL]],
  ["Buffer", ["bytes", Buffer.isBuffer]],
  ["ArrayBuffer", ["bytes", types.isArrayBuffer]],
  ...[...Object.keys(VIEWS), FLOAT16].map((name): [string, [Shape, (value: object) => boolean]] => [
    name,
    ["bytes", ArrayBuffer.isView],
  ]),
]);

/** How an object is encoded, or undefined for a function or another class's instance. Works across realms. */
export function shapeOf(value: object): Shape | undefined {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return "object";
  if (prototype === Array.prototype) return "array";
  if (typeof value === "function") return undefined;
  if (prototype === null) return "bare";
  if (isError(value)) return "error";
  const name = classNameOf(value);
  if (name === "Object" && Object.getPrototypeOf(prototype) === null) return "object";
  const known = SHAPE_BY_CLASS.get(name);
  if (known) return known[1](value) ? known[0] : undefined;
  return temporalKindOf(value) ? "temporal" : undefined;
}

/** Such as "PlainDate". It goes by the tag, which a polyfill's values have too, while their classes' names vary. */
export function temporalKindOf(value: object): string | undefined {
  const tag: unknown = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(value), Symbol.toStringTag)?.value;
  return TEMPORAL_KINDS.find((kind) => tag === `Temporal.${kind}`);
}

export function isError(value: unknown): value is Error {
  if (value instanceof Error || types.isNativeError(value)) return true;
  // In zod 4, `new ZodError(issues)` does not inherit from Error.
  return typeof value === "object" && value !== null && Object.hasOwn(value, "_zod") && Object.hasOwn(value, "issues");
}

export function classNameOf(value: object): string {
  const prototype = Object.getPrototypeOf(value);
  const name: unknown = prototype?.constructor?.name;
  if (typeof name === "string" && name !== "") return name;
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

export function errorKeys(error: Error): string[] {
  // In zod 3, each error has its own copy of these two methods.
  const own = Object.keys(error).filter((key) => !("issues" in error && /^addIssues?$/.test(key)));
  return [...new Set([...HIDDEN_ERROR_KEYS.filter((key) => key in error), ...own])];
}

/** An array's own keys that are not indexes, such as a RegExp match's `groups`. */
export function namedKeys(array: unknown[]): string[] {
  return Object.keys(array).filter((key) => !(/^(0|[1-9]\d*)$/.test(key) && Number(key) < array.length));
}

export function pathStep(key: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}
