import { SandboxError } from "../../common/errors.js";
import { formatBytes, MAX_VALUE_BYTES, MAX_VALUE_DEPTH } from "../limits.js";
import { FLOAT16 } from "./format.js";
import { classNameOf, errorKeys, namedKeys, pathStep, type Shape, shapeOf } from "./shapes.js";
import type { Converted } from "./types.js";

/** Thrown for a part of a value that cannot be serialised. Each enclosing level adds its step to the path. */
export class Unserializable {
  readonly steps: string[] = [];

  constructor(
    /** Continues a sentence that starts with the path. */
    readonly reason: string,
    readonly code: "NOT_SERIALIZABLE" | "LIMIT_EXCEEDED" = "NOT_SERIALIZABLE",
  ) {}

  toError(root: string): SandboxError {
    const steps = this.steps.length > 24 ? [...this.steps.slice(0, 12), "…"] : this.steps;
    return new SandboxError(this.code, `${root}${steps.join("")} ${this.reason}`);
  }
}

export interface SurveyOptions {
  /** Refuse what Python has no type for. */
  forPython?: boolean;
  /** Returns the number that stands for a function, symbol or class instance, or undefined to reject it. */
  foreign?(value: object | symbol): number | undefined;
  /** Returns true for an object that should go to `foreign` instead of being serialised as data. */
  claims?(value: object): boolean;
  /** Asked first about errors and all that is not data. Returns undefined to leave the value to the other rules. */
  convert?(value: object | symbol): Converted | undefined;
  /** Ask `convert` about data too. */
  convertsData?: boolean;
  /** A sentence to add when a class instance is refused. */
  instanceAdvice?: string;
}

const isOwn = Object.prototype.hasOwnProperty;
const PYTHON_DATES = { min: Date.parse("0001-01-01T00:00:00Z"), max: Date.parse("9999-12-31T23:59:59.999Z") };

/** The first pass over a value. It rejects what cannot be serialised, and finds out whether plain JSON is enough. */
export class Survey {
  plain = true;
  shared: Set<object | symbol> | undefined;
  foreign: Map<object | symbol, number> | undefined;
  converted: Map<object | symbol, Converted> | undefined;
  #options: SurveyOptions;
  readonly #seen = new Set<object>();
  /** A lower bound on the encoded size, so that an oversized value is refused before it is copied. */
  #bytes = 0;

  constructor(options: SurveyOptions) {
    this.#options = options;
  }

  visit(value: unknown, depth: number): void {
    if (typeof value === "string") this.#count(value.length);
    else if (typeof value === "number") this.plain &&= isPlainNumber(value);
    else if (typeof value === "undefined" || typeof value === "bigint") this.plain = false;
    else if (typeof value === "symbol") this.#visitConverted(value, depth) || this.#visitForeign(value);
    else if (value !== null && typeof value !== "boolean") this.#visitObject(value as object, depth);
  }

  #visitObject(value: object, depth: number): void {
    const shape = shapeOf(value);
    if ((!shape || shape === "error" || this.#options.convertsData) && this.#visitConverted(value, depth)) return;
    if (!shape || this.#options.claims?.(value)) {
      this.#visitForeign(value);
      return;
    }
    const known = this.#seen.size;
    if (this.#seen.add(value).size === known) {
      this.plain = false;
      this.shared ??= new Set();
      this.shared.add(value);
      return;
    }
    if (depth > MAX_VALUE_DEPTH) throw tooDeep();
    if (shape === "object") this.#visitRecord(value, depth + 1);
    else if (shape === "array") this.#visitArray(value as unknown[], depth + 1);
    else this.#visitRich(value, shape, depth + 1);
  }

  /** Returns whether `convert` took the value. */
  #visitConverted(value: object | symbol, depth: number): boolean {
    if (this.converted?.has(value)) {
      this.shared ??= new Set();
      this.shared.add(value);
      return true;
    }
    const options = this.#options;
    const converted = options.convert?.(value);
    if (!converted) return false;
    if (depth > MAX_VALUE_DEPTH) throw tooDeep();
    this.plain = false;
    this.converted ??= new Map();
    this.converted.set(value, converted);
    if (converted.tag === "instance") {
      refuseSymbolKeys(value as object);
      this.#visitKeys(value as object, converted.keys, depth + 1);
      return true;
    }
    // What a custom type serialises to may look like that type, and would be converted without end.
    this.#options = { ...options, convertsData: false };
    this.visit(converted.data, depth + 1);
    this.#options = options;
    return true;
  }

  #visitRecord(value: object, depth: number): void {
    let key = "";
    try {
      // V8 compiles exactly this pair to a walk over the fields, several times faster than one over Object.keys.
      for (key in value) if (isOwn.call(value, key)) this.visit((value as Record<string, unknown>)[key], depth);
    } catch (error) {
      throw withStep(error, pathStep(key));
    }
    refuseSymbolKeys(value);
  }

  #visitKeys(value: object, keys: string[], depth: number): void {
    let key = "";
    try {
      for (key of keys) this.visit((value as Record<string, unknown>)[key], depth);
    } catch (error) {
      throw withStep(error, pathStep(key));
    }
  }

  #visitArray(array: unknown[], depth: number): void {
    this.#count(array.length);
    let index = 0;
    try {
      for (; index < array.length; index++) this.visit(array[index], depth);
    } catch (error) {
      throw withStep(error, `[${index}]`);
    }
    // Counting values finds named properties without making a string of every index.
    if (this.plain && Object.values(array).length === array.length) return;
    const names = hasNamedKeys(array) ? namedKeys(array) : [];
    if (names.length > 0 && this.#options.forPython) {
      throw new Unserializable(
        `is an array with the property "${names[0]}", which a Python list cannot hold. Send [...array].`,
      );
    }
    this.plain = false;
    this.#visitKeys(array, names, depth);
  }

  #visitRich(value: object, shape: Shape, depth: number): void {
    this.plain = false;
    if (this.#options.forPython) checkForPython(value, shape);
    if (shape === "bare") this.#visitRecord(value, depth);
    else if (shape === "bytes") this.#count((value as ArrayBuffer).byteLength);
    else if (shape === "error") this.#visitKeys(value, errorKeys(value as Error), depth);
    else if (shape === "map" || shape === "set") this.#visitEntries(value as Map<unknown, unknown>, shape, depth);
  }

  #visitEntries(collection: Map<unknown, unknown>, shape: "map" | "set", depth: number): void {
    let index = 0;
    for (const [key, item] of collection.entries()) {
      let inKey = true;
      try {
        this.visit(key, depth);
        inKey = false;
        if (shape === "map") this.visit(item, depth);
      } catch (error) {
        const byKey = !inKey && (typeof key === "string" || typeof key === "number");
        throw withStep(error, byKey ? `.get(${JSON.stringify(key)})` : `.${inKey ? "keys" : "values"}()[${index}]`);
      }
      index++;
    }
  }

  #visitForeign(value: object | symbol): void {
    this.plain = false;
    if (this.foreign?.has(value)) return;
    const number = this.#options.foreign?.(value);
    if (number === undefined) throw new Unserializable(whyRefused(value, this.#options));
    this.foreign ??= new Map();
    this.foreign.set(value, number);
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > MAX_VALUE_BYTES) throw tooLarge();
  }
}

/** False for NaN, the infinities and -0, and for integers so large that JSON does not print their exact value. */
export function isPlainNumber(value: number): boolean {
  return value === 0 ? 1 / value > 0 : Math.abs(value) <= Number.MAX_SAFE_INTEGER;
}

export function hasNamedKeys(array: unknown[]): boolean {
  let present = 0;
  for (let index = 0; index < array.length; index++) if (index in array) present++;
  return Object.values(array).length > present;
}

export function tooLarge(): Unserializable {
  const limit = formatBytes(MAX_VALUE_BYTES);
  return new Unserializable(
    `takes the value over the limit of ${limit}. Move large data with computer.files.`,
    "LIMIT_EXCEEDED",
  );
}

function tooDeep(): Unserializable {
  return new Unserializable(`is nested more than ${MAX_VALUE_DEPTH} levels deep. Flatten it.`, "LIMIT_EXCEEDED");
}

function refuseSymbolKeys(value: object): void {
  for (const symbol of Object.getOwnPropertySymbols(value)) {
    if (Object.prototype.propertyIsEnumerable.call(value, symbol)) {
      throw new Unserializable(`has the key ${String(symbol)}, and a symbol cannot be sent. Use a string key.`);
    }
  }
}

export function withStep(error: unknown, step: string): unknown {
  if (error instanceof Unserializable) error.steps.unshift(step);
  return error;
}

function whyRefused(value: object | symbol, { instanceAdvice }: SurveyOptions): string {
  if (typeof value === "symbol") return "is a symbol, which cannot be sent. Use a string.";
  if (typeof value === "function") {
    return (
      "is a function, which cannot be sent. As an argument, wrap it in callback() to have it run on the host. " +
      "If a framework passes it, give the framework a plain function that wraps it and then makes the call."
    );
  }
  if (value instanceof Promise) return "is a Promise, which cannot be sent. Await it first.";
  const advice = instanceAdvice ? ` ${instanceAdvice}` : "";
  return `is an instance of ${classNameOf(value)}, whose methods would be lost. Send its data as a plain object.${advice}`;
}

function checkForPython(value: object, shape: Shape): void {
  if (shape === "regexp" || shape === "url" || shape === "error" || shape === "temporal") {
    throw new Unserializable(`is an instance of ${classNameOf(value)}, which has no Python form. Send it as a string.`);
  }
  if (shape === "bytes" && classNameOf(value) === FLOAT16) {
    throw new Unserializable("is a Float16Array, which has no Python form. Send Float32Array.from() of it.");
  }
  const time = shape === "date" ? (value as Date).getTime() : 0;
  if (!(time >= PYTHON_DATES.min && time <= PYTHON_DATES.max)) {
    throw new Unserializable("is a Date outside the years 1 to 9999, which Python's datetime cannot hold.");
  }
}
