// Finds a package's classes that a call would send twice: as an import, and as code behind a captured instance.
// An ES module's exports cannot be listed from outside, so they are learnt from the imports that the call's code has.
import { isBuiltin } from "node:module";
import type { ImportRef } from "../../protocol/code.js";
import { isModule } from "./instances.js";
import type { Usage } from "./usage.js";

/** Functions and their prototypes, each with the import that gives it in the guest. */
export type Exports = ReadonlyMap<object, ImportRef>;

export class SharedExports {
  readonly #imported = new Map<object, ImportRef>();
  readonly #copied = new Set<object>();
  /** The prototypes of instances with symbol keys. The guest's copy of the package would have other symbols. */
  readonly #needCopy = new Set<object>();

  /** Of a namespace, only the members that the code names are read, since reading the others may load them. */
  noteImport(value: unknown, ref: ImportRef, usage: Usage): void {
    if (Object(value) !== value || ref.promisified || isBuiltin(ref.specifier)) return;
    const under = (key: string): ImportRef => ({ ...ref, path: [...ref.path, key] });
    if (typeof value === "function") {
      this.#imported.set(value, ref);
      if (value.prototype) this.#imported.set(value.prototype, under("prototype"));
    }
    for (const [key, inner] of usage.keys) this.noteImport(memberOf(value as object, key), under(key), inner);
  }

  noteCode(fn: object): void {
    this.#copied.add(fn);
  }

  noteInstance(instance: object): void {
    const hasSymbols = Object.getOwnPropertySymbols(instance).some((key) => Symbol.keyFor(key) === undefined);
    for (let each = Object.getPrototypeOf(instance); each; each = Object.getPrototypeOf(each)) {
      if (each !== Object.prototype) (hasSymbols ? this.#needCopy : this.#copied).add(each);
    }
  }

  /** What to import when the call is captured again, or undefined if it should be sent as it is. */
  toImport(): Exports | undefined {
    const imported = [...this.#imported.keys()];
    if (imported.some((value) => this.#needCopy.has(value))) return undefined;
    return imported.some((value) => this.#copied.has(value)) ? this.#imported : undefined;
  }
}

function memberOf(holder: object, key: string): unknown {
  // A getter on a class or an object may do anything, but one on a namespace only gives an export.
  return isModule(holder) ? Reflect.get(holder, key) : Object.getOwnPropertyDescriptor(holder, key)?.value;
}
