import { types } from "node:util";

/** A value that is made on first use. If making it throws or rejects, the next use tries again. */
export class Once<Value> {
  #made: { value: Value } | undefined;

  get(make: () => Value): Value {
    if (this.#made) return this.#made.value;
    const value = make();
    this.#made = { value };
    // Only a real promise counts, since calling `then` on a query builder would run its query.
    if (types.isPromise(value)) {
      value.catch(() => {
        this.#made = undefined;
      });
    }
    return value;
  }
}
