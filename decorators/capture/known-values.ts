// Recognises, by identity, values that the guest has its own copy of: Node's globals and built-ins, and packages' exports.
import { isBuiltin } from "node:module";
import type { Shell } from "../../protocol/code.js";
import { requireLater } from "../program.js";
import { packageRoot, specifierOfFile } from "./packages.js";

/** The only enumerable globals that Node defines. The last few are a browser's, which a test may fake. */
const LISTED_GLOBALS =
  /^(global|(set|clear)(Immediate|Interval|Timeout)|queueMicrotask|structuredClone|atob|btoa|performance|fetch|crypto|navigator|(local|session)Storage|window|self|document|location)$/;
/** The global getters that are safe to call. Most others load a part of Node. */
const CHEAP_GETTERS = ["process", "Buffer", "performance"];

const known = new WeakMap<object, Shell>();
const indexed = new Set<string>();
let modulesSeen = -1;

/** Whether the program, and not Node, made this global. */
export function isUsersGlobal(name: string): boolean {
  // `node -e` and the REPL make a global of each built-in module.
  if (isBuiltin(name) && !/^(process|console|crypto)$/.test(name)) return name in globalThis;
  return Object.prototype.propertyIsEnumerable.call(globalThis, name) && !LISTED_GLOBALS.test(name);
}

export function knownValue(value: object): Shell | undefined {
  if (modulesSeen < 0) indexGlobals();
  const loaded = (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
  if (loaded.length !== modulesSeen) {
    for (const entry of loaded.slice(Math.max(modulesSeen, 0))) indexBuiltin(entry.replace("NativeModule ", "node:"));
    modulesSeen = loaded.length;
  }
  return value === process.env ? { kind: "global", path: ["process", "env"] } : known.get(value);
}

/** For a global that Node loads on first use, such as `TextEncoder`. */
export function lazyGlobal(value: object, name: string): Shell | undefined {
  const matches = name in globalThis && !isUsersGlobal(name) && Reflect.get(globalThis, name) === value;
  return matches ? { kind: "global", path: [name] } : undefined;
}

/** For a function that is written in `file`: the export that it is, if `file` belongs to a loaded CommonJS package. */
export function packageExport(fn: object, file: string): Shell | undefined {
  const root = packageRoot(file);
  if (!root) return undefined;
  const entries = Object.entries(requireLater.cache)
    .filter(([loaded]) => packageRoot(loaded) === root)
    .flatMap(([loaded, module]) => {
      const specifier = specifierOfFile(loaded);
      return specifier ? [{ specifier, exports: module?.exports }] : [];
    })
    .sort((one, other) => one.specifier.length - other.specifier.length);
  for (const { specifier, exports } of entries) {
    const key =
      exports === fn
        ? undefined
        : Object.keys(exports ?? {}).find((name) => name === Reflect.get(fn, "name") && exports[name] === fn);
    if (exports === fn || key) return { kind: "import", ref: { specifier, style: "require", path: key ? [key] : [] } };
  }
  return undefined;
}

function indexGlobals(): void {
  known.set(globalThis, { kind: "global", path: [] });
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(globalThis))) {
    if (isUsersGlobal(name)) continue;
    const found: unknown = CHEAP_GETTERS.includes(name) ? Reflect.get(globalThis, name) : value;
    index(found, [name], 1, (path) => ({ kind: "global", path }));
  }
}

function indexBuiltin(specifier: string): void {
  if (indexed.has(specifier) || !isBuiltin(specifier)) return;
  indexed.add(specifier);
  const shellOf = (path: string[]): Shell => ({ kind: "import", ref: { specifier, style: "require", path } });

  index(requireLater(specifier), [], 1, shellOf);
}

/** Below the first level only functions count: the objects there, such as `process.argv`, are the host's data. */
function index(value: unknown, path: string[], levels: number, shellOf: (path: string[]) => Shell): void {
  if (Object(value) !== value || known.has(value as object)) return;
  known.set(value as object, shellOf(path));
  for (const key of Object.getOwnPropertyNames(value)) {
    if (levels === 0 && key !== "prototype") continue;
    const member: unknown = Object.getOwnPropertyDescriptor(value, key)?.value;
    if (key === "prototype") index(member, [...path, key], levels, shellOf);
    else if (typeof member === "function" && key !== "constructor") index(member, [...path, key], levels - 1, shellOf);
  }
}
