import { SandboxError } from "../common/errors.js";
import { Once } from "../common/once.js";

/** The factory behind each function that `perWorker` returned. */
export const perWorkerFactories = new WeakMap<object, () => unknown>();

/**
 * Declares a value that is made inside the computer, once in each worker, and is free to change: a client, a cache, a
 * model, a configured package. Returns a function that gives the value, and runs `factory` the first time. A factory
 * that throws or rejects is run again the next time. Called on the host, it makes a separate value there.
 */
export function perWorker<Value>(factory: () => Value): () => Value {
  if (typeof factory !== "function") {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "perWorker() takes a function that makes the value: perWorker(() => …).",
    );
  }
  const once = new Once<Value>();
  const get = (): Value => once.get(factory);
  perWorkerFactories.set(get, factory);
  return get;
}
