import { compileFunction } from "node:vm";
import { type CodeUnit, Injected, type NodeCode, type Supplied, UNIT_FILE_PREFIX } from "../../protocol/code.js";
import type { Modules } from "./modules.js";

/** A function whose variables have no values yet. */
export interface UnfilledClosure {
  fn: object;
  /** The object literal that holds a method. Its prototype is the method's `super`. */
  home?: object;
  fill(values: unknown[]): void;
}

/** Makes a new closure of one unit. `onWrite` is called, and must throw, when it assigns to a captured variable. */
export interface Factory {
  variables: string[];
  make(onWrite: (name: string) => never): UnfilledClosure;
}

type Compiled = (
  guards: object,
  base: unknown,
  ...supplied: unknown[]
) => [made: object, fill: (values: unknown[]) => void];

export function compileUnits({ units, bundles }: NodeCode, modules: Modules): Factory[] {
  modules.offer(bundles);
  return units.map((unit, index) => {
    const compiled = compile(unit, UNIT_FILE_PREFIX + index);
    const supplied = Object.entries(unit.supplied).map(([name, what]) => supply(name, what, unit, bundles, modules));
    return { variables: unit.variables, make: (onWrite) => make(unit, compiled, supplied, onWrite) };
  });
}

function compile({ source, form, sloppy, variables, assigned, supplied }: CodeUnit, filename: string): Compiled {
  const plain = variables.filter((name) => !assigned.includes(name));
  const [open, close] = form === "method" ? ["({", "})"] : enclosureOf(source);
  // A variable that is assigned to is an accessor in a `with` scope, so that the assignment itself fails.
  const guarded = assigned.length > 0 ? "with(ǂg)" : "";
  const targets = variables.map((name) => (plain.includes(name) ? name : "")).join();
  const body =
    `${plain.length > 0 ? `let ${plain.join()};` : ""}${guarded}return(()=>{${sloppy ? "" : '"use strict";'}return[${open}\n` +
    `${source}\n${close},(ǂv)=>{[${targets}]=ǂv}]})()`;
  return compileFunction(body, ["ǂg", Injected.base, ...Object.keys(supplied)], {
    filename,
    lineOffset: -1,
  }) as Compiled;
}

/** A named function is compiled as a declaration, since only that may replace itself, as compilers' helpers do. */
function enclosureOf(source: string): [open: string, close: string] {
  const name = /^(?:async\s+)?function(?:\s*\*\s*|\s+)([\w$]+)\s*\(/.exec(source)?.[1];
  return name ? ["(()=>{", `return ${name}})()`] : ["(", ")"];
}

function make(
  unit: CodeUnit,
  compiled: Compiled,
  supplied: unknown[],
  onWrite: (name: string) => never,
): UnfilledClosure {
  let values: unknown[] = [];
  const guards = Object.create(null);
  for (const name of unit.assigned) {
    const index = unit.variables.indexOf(name);
    let own = false;
    Object.defineProperty(guards, name, {
      get: () => values[index],
      set(value) {
        // Compilers' helpers replace themselves on first use, which loses nothing.
        own ||= values[index] === fn && typeof value === "function";
        if (!own) onWrite(name);
        values[index] = value;
      },
    });
  }
  const [made, fillPlain] = compiled(guards, class {}, ...supplied);
  const member =
    unit.form === "method" ? Object.getOwnPropertyDescriptor(made, Reflect.ownKeys(made)[0] as string) : undefined;
  const fn: object = member ? (member.value ?? member.get ?? member.set) : made;
  return {
    fn,
    home: member && made,
    fill(given) {
      values = given;
      fillPlain(given);
    },
  };
}

function supply(
  name: string,
  what: Supplied,
  { requests }: CodeUnit,
  bundles: NodeCode["bundles"],
  modules: Modules,
): unknown {
  const resolve = (style: string, specifier: unknown): string => {
    const resolved = requests[`${style} ${specifier}`] ?? String(specifier);
    return Object.hasOwn(bundles, resolved) ? modules.place(resolved, bundles[resolved] as string) : resolved;
  };
  const isBundled = (specifier: unknown): boolean => Object.hasOwn(bundles, requests[`import ${specifier}`] ?? "");
  // A bundle is JavaScript, even if it was made from a file that is imported with `type: "json"`.
  const load = (specifier: unknown, options?: object): Promise<Record<string, unknown>> =>
    modules.import(resolve("import", specifier), isBundled(specifier) ? undefined : options);
  switch (what) {
    case "require":
      return Object.assign((specifier: unknown) => modules.require(resolve("require", specifier)), modules.require);
    case "import":
      return async (specifier: unknown, options?: object) => {
        const exports = await load(specifier, options);
        // The bundle of a CommonJS file has all its names under `default`.
        const hidesNames = isBundled(specifier) && Object.keys(exports).join() === "default";
        return hidesNames ? modules.namespaceOf(exports, "nodeInterop") : exports;
      };
    case "interopImport":
      return async (specifier: unknown, options?: object) =>
        modules.namespaceOf(await load(specifier, options), "interop");
    case "meta":
      return modules.meta;
    case "setName":
      return (target: object, value: string) => Object.defineProperty(target, "name", { value, configurable: true });
    case "tslib": {
      const tslib = modules.require("tslib");
      return name.startsWith("__") ? tslib[name] : tslib;
    }
  }
}
