// Checks cheaply whether a function's captured values have changed. If not, a call can reuse the last call's bytes.
import { types } from "node:util";
import { isCallback } from "../arguments.js";
import { perWorkerFactories } from "../per-worker.js";
import { Closure, provenanceOf } from "./closure.js";
import { isModule, ownerOf } from "./instances.js";
import { knownValue } from "./known-values.js";
import { ParsedFunction } from "./parsed-function.js";
import { importBehind } from "./site.js";
import type { Usage } from "./usage.js";
import { wrappers } from "./wrappers.js";

/** Past this many parts, comparing saves little over encoding. */
const MAX_PARTS = 2000;
const COMPARABLE = new Set<unknown>(
  [null, Object, Array, Map, Set, RegExp].map((type) => type && Reflect.get(type, "prototype")),
);

export class ChangeDetector {
  readonly #reads: [holder: object, key: string, value: unknown][] = [];
  readonly #wholes = new Map<object, unknown[]>();
  #size = 0;

  /** For what has just been packed. Returns undefined if a captured value could change without being detected. */
  static of(roots: unknown[]): ChangeDetector | undefined {
    const detector = new ChangeDetector();
    try {
      return roots.every((root) => detector.#addWhole(root)) ? detector : undefined;
    } catch {
      // This walk covers more than a call's does, and may meet something unreadable that the call never needed.
      return undefined;
    }
  }

  isUnchanged(): boolean {
    for (const [holder, key, value] of this.#reads) if (!Object.is(Reflect.get(holder, key), value)) return false;
    for (const [value, before] of this.#wholes) {
      const now = partsOf(value);
      if (now.length !== before.length || now.some((part, index) => !Object.is(part, before[index]))) return false;
    }
    return true;
  }

  #addUsed(value: unknown, usage: Usage): boolean {
    if (usage.whole || typeof value !== "object" || value === null || !isRecord(value)) return this.#addWhole(value);
    if (knownValue(value)) return true;
    for (const [key, inner] of usage.keys) {
      // A module's getters return its variables. Any other getter may return something new each time.
      if (!isModule(value) && Object.getOwnPropertyDescriptor(value, key)?.get) return false;
      const part: unknown = Reflect.get(value, key);
      this.#reads.push([value, key, part]);
      if (!this.#addUsed(part, inner)) return false;
      if (typeof part === "function" && usesHolder(part) && !this.#addWhole(value)) return false;
    }
    return true;
  }

  #addWhole(value: unknown): boolean {
    if (Object(value) !== value || this.#wholes.has(value as object) || knownValue(value as object)) return true;
    const object = value as object;
    const factory = perWorkerFactories.get(object);
    if (factory) {
      this.#wholes.set(object, partsOf(object));
      return this.#addWhole(factory);
    }
    if (types.isProxy(object) || isCallback(object) || wrappers.has(object)) return false;
    const kind = typeof object === "function" ? provenanceOf(object).kind : undefined;
    if (kind === "known") return true;
    if (kind ? kind !== "code" : !COMPARABLE.has(Object.getPrototypeOf(object)) && !ownerOf(object)) return false;
    if (Array.isArray(object) && object.length > MAX_PARTS) return false;
    const [parent, ...parts] = partsOf(object);
    this.#size += parts.length;
    if (this.#size > MAX_PARTS || parts.includes(ACCESSOR)) return false;
    this.#wholes.set(object, [parent, ...parts]);
    // The prototypes of async and generator functions are the engine's own.
    if ((!kind || typeof parent === "function") && !this.#addWhole(parent)) return false;
    return parts.every((part) => this.#addWhole(part)) && (!kind || this.#addVariables(object));
  }

  #addVariables(fn: object): boolean {
    const closure = Closure.of(fn);
    const values = closure.values();
    return (
      closure.settled &&
      closure.site.bindings.every(
        (binding, at) => importBehind(binding, values[at]) || this.#addUsed(values[at], binding.usage),
      )
    );
  }
}

const ACCESSOR = Symbol("accessor");

/** Lists the prototype, then each key and its value. */
function partsOf(value: object): unknown[] {
  const parts: unknown[] = [Object.getPrototypeOf(value)];
  for (const key of Reflect.ownKeys(value)) {
    if (typeof value === "function" && (key === "length" || key === "arguments" || key === "caller")) continue;
    const descriptor = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    parts.push(key, "value" in descriptor ? descriptor.value : ACCESSOR);
  }
  if (value instanceof Map || value instanceof Set) for (const [key, item] of value.entries()) parts.push(key, item);
  return parts;
}

function isRecord(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return (prototype === null || prototype === Object.prototype) && !types.isProxy(value);
}

function usesHolder(fn: object): boolean {
  return Boolean(knownValue(fn)) || provenanceOf(fn).kind !== "code" || ParsedFunction.of(fn).thisUsage !== undefined;
}
