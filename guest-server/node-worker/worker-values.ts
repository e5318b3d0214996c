import { cached } from "../../common/lru.js";
import { Once } from "../../common/once.js";
import type { Activity } from "./activity.js";

/** A worker with more values than this is replaced, which is the only way to close what they hold open. */
const MAX_VALUES = 1000;

const classIds = new WeakMap<object, string>();

/** The `perWorker` values that this worker has made. */
export class WorkerValues {
  readonly #values = new Map<string, Once<unknown>>();
  readonly #activity: Activity;

  constructor(activity: Activity) {
    this.#activity = activity;
  }

  get isFull(): boolean {
    return this.#values.size > MAX_VALUES;
  }

  /** Returns the function that stands for what `perWorker` returned on the host. */
  getter(id: string, factory: () => unknown): () => unknown {
    this.#activity.expectValues();
    return () => {
      this.#activity.usedValues = true;
      return cached(this.#values, id, () => new Once()).get(factory);
    };
  }

  /**
   * Each call may have its own copy of a captured class, while a value holds instances of an earlier copy. This makes
   * all copies with one id count as one class.
   */
  identify(type: { prototype: object }, id: string): void {
    classIds.set(type.prototype, id);
    // A class may define `instanceof` itself, or inherit the function below.
    if (Reflect.get(type, Symbol.hasInstance) !== Function.prototype[Symbol.hasInstance]) return;
    Object.defineProperty(type, Symbol.hasInstance, { value: hasInstance, configurable: true });
  }
}

export function isSameClass(prototype: object, other: object): boolean {
  return prototype === other || (classIds.has(other) && classIds.get(prototype) === classIds.get(other));
}

function hasInstance(this: { prototype: object }, value: unknown): boolean {
  if (Object(value) !== value) return false;
  for (let each = Object.getPrototypeOf(value); each; each = Object.getPrototypeOf(each)) {
    if (isSameClass(each, this.prototype)) return true;
  }
  return false;
}
