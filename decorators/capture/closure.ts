import { cached } from "../../common/lru.js";
import type { Shell } from "../../protocol/code.js";
import { Unserializable } from "../../protocol/values/survey.js";
import { type Internals, inspector } from "./inspector.js";
import { lazyGlobal, packageExport } from "./known-values.js";
import { packageRoot } from "./packages.js";
import { isNative, ParsedFunction } from "./parsed-function.js";
import { fileOf } from "./script.js";
import { Site, scopeOf } from "./site.js";

/** Where a function's code comes from, which decides how it is sent. */
export type Provenance =
  | { kind: "code"; inPackage: boolean }
  | { kind: "known"; shell: Shell }
  | { kind: "bound"; parts: NonNullable<Internals["bound"]> }
  | { kind: "native" };

const closures = new WeakMap<object, Closure>();
const provenances = new WeakMap<object, Provenance>();

/** One live function: its site, and the values of its variables. */
export class Closure {
  readonly site: Site;
  readonly #fn: object;
  #values: unknown[];
  /** Every variable has been set, and never will be again. */
  #settled = false;
  #fresh = true;

  static of(fn: object): Closure {
    return cached(closures, fn, () => new Closure(fn));
  }

  private constructor(fn: object) {
    const parsed = ParsedFunction.of(fn);
    const internals = parsed.variables.size + parsed.requests.length > 0 ? inspector()?.internalsOf(fn) : undefined;
    this.#fn = fn;
    this.site = Site.of(parsed, internals, Object.hasOwn(fn, "caller"));
    this.#values = this.#read(internals);
  }

  get settled(): boolean {
    return this.#settled;
  }

  /** The variables as they are now, in the order of the site's bindings. Call it straight after `of`. */
  values(): unknown[] {
    if (!this.#settled && !this.#fresh) this.#values = this.#read(inspector()?.internalsOf(this.#fn));
    this.#fresh = false;
    return this.#values;
  }

  #read(internals: Internals | undefined): unknown[] {
    const { bindings } = this.site;
    const values = bindings.map(({ name }) => {
      try {
        return Reflect.get(scopeOf(name, internals?.scopes ?? [])?.object ?? globalThis, name);
      } catch {
        // Not initialised yet.
        return undefined;
      }
    });
    this.#settled = bindings.every(({ stable }, index) => stable && values[index] !== undefined);
    return values;
  }
}

export function provenanceOf(fn: object): Provenance {
  return cached(provenances, fn, findProvenance);
}

function findProvenance(fn: object): Provenance {
  const known = lazyGlobal(fn, String(Reflect.get(fn, "name")));
  if (known) return { kind: "known", shell: known };
  const { bound, location } = inspector()?.internalsOf(fn) ?? {};
  if (bound) return { kind: "bound", parts: bound };
  const script = location && inspector()?.script(location.scriptId);
  const file = script && fileOf(script);
  if (script?.url.startsWith("node:") && "resolve" in fn && "cache" in fn)
    return { kind: "known", shell: { kind: "require" } };
  if (isNative(fn) || script?.url.startsWith("node:")) return { kind: "native" };
  const shell = file ? packageExport(fn, file) : undefined;
  return shell
    ? { kind: "known", shell }
    : { kind: "code", inPackage: file !== undefined && packageRoot(file) !== undefined };
}

export function nativeFunctionError(): Unserializable {
  return new Unserializable(
    "is a native function with no import behind it, so the guest cannot get its own. " +
      "Create it inside the function or with perWorker(() => …), or pass it as a callback().",
  );
}
