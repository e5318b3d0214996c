import { existsSync } from "node:fs";
import type { Debugger } from "node:inspector";
import path from "node:path";
import { cached, LruCache } from "../../common/lru.js";
import { OTHER_RUNTIME } from "../../common/runtime.js";
import { type CodeUnit, type ImportRef, Injected, type Supplied } from "../../protocol/code.js";
import { Unserializable } from "../../protocol/values/survey.js";
import { type Bundle, bundleOf } from "./bundle.js";
import { bundledImport } from "./bundlers/index.js";
import { type Internals, inspector, type Scope } from "./inspector.js";
import { isUsersGlobal } from "./known-values.js";
import { isUsersModule, packageSpecifier, runnerFile } from "./packages.js";
import type { FreeVariable, ParsedFunction } from "./parsed-function.js";
import type { ModuleRequest } from "./rewrite.js";
import { type Facts, fileOf, Script } from "./script.js";

/** A variable from outside a function, which the host sends. */
export interface Binding extends FreeVariable, Facts {
  name: string;
  /** A compiler created it to hold a module's exports, so the user knows its members but not its name. */
  namespace: boolean;
}

const SUPPLIED_BY_NAME: [RegExp, Supplied][] = [
  [/^(__)?require$/, "require"],
  [/^__vite_ssr_dynamic_import__$/, "interopImport"],
  [/^(__vite_ssr_import_meta__|import_meta\d*)$/, "meta"],
  [/^__name\d*$/, "setName"],
];
const SUPPLIED_FOR_INJECTED: Record<string, Supplied> = {
  [Injected.import]: "import",
  [Injected.interopImport]: "interopImport",
  [Injected.meta]: "meta",
};
const TSC_HELPERS =
  /^(tslib_\d+|__(awaiter|generator|await|asyncGenerator|asyncDelegator|asyncValues|rest|importStar|importDefault))$/;
const NAMESPACE = /^(__vi(te_ssr)?_import_\d+__|import_\w+|\w+_\d+|exports)$/;

const sites = new WeakMap<ParsedFunction, LruCache<string, Site>>();
let nextId = 0;

/** A function's text and the source location where it was written, which decides what its free names and specifiers mean. */
export class Site {
  readonly id = nextId++;
  readonly parsed: ParsedFunction;
  readonly bindings: Binding[] = [];
  readonly bundles: Bundle[] = [];
  /** The packages and built-ins that its `import()` and `require()` name. */
  readonly imports: string[] = [];
  readonly code: CodeUnit;
  readonly #location: Debugger.Location | undefined;

  /**
   * `internals` may be omitted for a function with no free names and no imports.
   * `isSloppy` says that it runs in sloppy mode, which can be detected only on a plain `function`.
   */
  static of(parsed: ParsedFunction, internals: Internals | undefined, isSloppy: boolean): Site {
    const { scriptId, lineNumber, columnNumber } = internals?.location ?? {};
    const key = `${scriptId}:${lineNumber}:${columnNumber}:${isSloppy}`;
    const byLocation = cached(sites, parsed, () => new LruCache<string, Site>(100));
    return cached(byLocation, key, () => new Site(parsed, internals, isSloppy));
  }

  private constructor(parsed: ParsedFunction, internals: Internals | undefined, isSloppy: boolean) {
    if (parsed.hasInlinedImport) {
      throw new Unserializable(
        "has an import() of a file that a bundler has merged into the host's program. Import the file at the top level, " +
          "or keep it out of the bundle (in esbuild, with `external` or `splitting`).",
      );
    }
    const { source, form } = parsed;
    const sloppy = parsed.sloppy || isSloppy;
    const supplied: CodeUnit["supplied"] = {};
    const requests: CodeUnit["requests"] = {};
    this.parsed = parsed;
    this.#location = internals?.location;
    for (const name of parsed.injected) if (SUPPLIED_FOR_INJECTED[name]) supplied[name] = SUPPLIED_FOR_INJECTED[name];
    for (const [name, variable] of parsed.variables) {
      const byGuest = SUPPLIED_BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
      if (byGuest) supplied[name] = byGuest;
      else if (internals) this.#bind(name, variable, internals.scopes);
      else if (TSC_HELPERS.test(name)) supplied[name] = "tslib";
      // In Bun and Deno, the standard globals cannot be told from the program's.
      else if (!(name in globalThis) || (!OTHER_RUNTIME && isUsersGlobal(name))) throw withoutInspector(name);
    }
    for (const request of parsed.requests) requests[`${request.style} ${request.specifier}`] = this.#resolve(request);
    const variables = this.bindings.map(({ name }) => name);
    const assigned = this.bindings.filter(({ usage }) => usage.assigned).map(({ name }) => name);
    if (parsed.injected.has(Injected.this)) variables.push(Injected.this);
    this.code = { source, form, sloppy, variables, assigned, supplied, requests };
  }

  /** Looking this up turns the debugger on, which a self-contained function never needs. */
  get file(): string | undefined {
    const info = this.#location && inspector()?.script(this.#location.scriptId);
    return info && fileOf(info);
  }

  #bind(name: string, variable: FreeVariable, scopes: Scope[]): void {
    const scope = scopeOf(name, scopes);
    if (!scope && !isUsersGlobal(name)) return;
    // Any other script may assign to a global, or to a top-level `let` of a classic script.
    const facts = !scope || scope.description === "Script" ? { stable: false } : this.#factsOf(name, variable, scope);
    this.bindings.push({ ...variable, ...facts, name, namespace: NAMESPACE.test(name) });
  }

  #factsOf(name: string, { offset }: FreeVariable, scope: Scope): Facts {
    const script = this.#location && Script.byId(this.#location.scriptId);
    const start = script && this.#location ? script.startOf(this.parsed.text, this.#location) : -1;
    if (!script || start < 0) return { stable: false };
    const bundled = bundledImport({ name, scope, text: this.parsed.text, script, offset: start + offset });
    if (bundled?.bundle) {
      this.bundles.push(bundled.bundle);
      this.imports.push(...bundled.bundle.imports.keys());
    }
    if (bundled) return bundled.facts;
    return script.factsAt(start + offset) ?? { stable: /^(exports|module|__dirname|__filename)$/.test(name) };
  }

  #resolve(request: ModuleRequest): string {
    let { specifier } = request;
    if (specifier.startsWith("/") && this.parsed.variables.has("__vite_ssr_dynamic_import__")) {
      const { file } = this;
      const onHost = runnerFile(specifier, file);
      const inProject = onHost !== undefined && onHost !== specifier && existsSync(onHost);
      const asFile = inProject ? `./${path.relative(path.dirname(file ?? "."), onHost)}` : specifier;
      specifier = packageSpecifier(specifier, file) ?? asFile;
    }
    if (!isUsersModule(specifier, () => this.file)) {
      this.imports.push(specifier);
      return specifier;
    }
    const bundle = bundleOf({ ...request, specifier }, path.dirname(this.file ?? path.resolve("script")));
    this.bundles.push(bundle);
    this.imports.push(...bundle.imports.keys());
    return bundle.name;
  }
}

/** Whether a compiler, and not the user, put this variable there. */
export function isCompilerHelper({ name }: Binding): boolean {
  return (
    TSC_HELPERS.test(name) ||
    /^__(async|forAwait|yieldStar|spread(Values|Props)|objRest|publicField|using|callDispose)\d*$/.test(name)
  );
}

export function scopeOf(name: string, scopes: Scope[]): Scope | undefined {
  return scopes.find(({ description, object }) => description !== "Global" && Object.hasOwn(object, name));
}

/** The import that a variable with this value stands for, if any. A copied setting or primitive is the host's data. */
export function importBehind({ origin, alias }: Binding, value: unknown): ImportRef | undefined {
  const isData = alias && (Object(value) !== value || /^(node:)?process$/.test(origin?.specifier ?? ""));
  return isData ? undefined : origin;
}

function withoutInspector(name: string): Unserializable {
  return new Unserializable(
    `uses "${name}" from outside itself. Reading that needs Node's inspector, which ${OTHER_RUNTIME ?? "this process"} does not have. ` +
      "Pass the value as an argument, or import it inside the function.",
  );
}
