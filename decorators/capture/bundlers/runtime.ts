// Finds the module loaders of webpack and Turbopack in this process. Next.js builds a server with either.
import { types } from "node:util";
import { cached } from "../../../common/lru.js";
import type { BundlerName, ModuleId } from "../../../protocol/bundled-modules.js";
import { requireLater } from "../../program.js";
import { inspector } from "../inspector.js";
import { Script } from "../script.js";

/** A bundler's table of modules. A factory is the function that evaluates a module. */
export interface Runtime {
  bundler: BundlerName;
  /** Which of a factory's parameters is the loader. */
  loaderIndex: number;
  factories(): Map<ModuleId, object>;
  /** Adds a chunk's factories to the table, and evaluates none of them. */
  loadChunk(chunk: ModuleId): void;
  /** The text of a runtime that has a file of its own. */
  source?: string;
}

interface WebpackLoader {
  m: Record<string, object>;
  e?(chunk: ModuleId): Promise<unknown>;
}

interface TurbopackLoader {
  M: Map<ModuleId, object>;
  i: object;
  l(chunk: ModuleId): Promise<unknown>;
}

const runtimes = new WeakMap<object, Runtime>();

/** The runtime behind `value`, if it is the loader that a bundler passes to a factory. */
export function runtimeOf(value: unknown): Runtime | undefined {
  if (types.isProxy(value)) return undefined;
  if (isWebpackLoader(value)) return cached(runtimes, value, () => webpack(value));
  return isTurbopackLoader(value) ? cached(runtimes, value.M, () => turbopack(value)) : undefined;
}

/** The runtimes that Next.js has loaded. V8 keeps no loader for a module that used it only at its top level. */
export function loadedRuntimes(): Runtime[] {
  return Object.entries(requireLater.cache).flatMap(([file, module]) => {
    if (/\/webpack(-api)?-runtime\.js$/.test(file)) return runtimeOf(module?.exports) ?? [];
    if (!file.endsWith("/[turbopack]_runtime.js") || typeof module?.exports !== "function") return [];
    const scopes = inspector()?.internalsOf(module.exports).scopes ?? [];
    const type = scopes.find(({ object }) => Object.hasOwn(object, "Context"))?.object.Context;
    return (typeof type === "function" && runtimeOf(Reflect.construct(type, [{ id: "sandcall" }, {}]))) || [];
  });
}

/** Reads only plain properties, since this is asked of the user's own values, whose getters may do anything. */
function hasFunctions(holder: object | null, keys: string[]): boolean {
  return keys.every((key) => holder && typeof Object.getOwnPropertyDescriptor(holder, key)?.value === "function");
}

function isWebpackLoader(value: unknown): value is WebpackLoader {
  return typeof value === "function" && hasFunctions(value, ["d", "o"]) && Object.hasOwn(value, "m");
}

function isTurbopackLoader(value: unknown): value is TurbopackLoader {
  if (typeof value !== "object" || value === null) return false;
  return (
    hasFunctions(Object.getPrototypeOf(value), ["i", "r", "s", "A", "l"]) && Reflect.get(value, "M") instanceof Map
  );
}

// Both load a chunk with `require`, so it is there before the promise settles. The guest reports one that is missing.
const ignore = (): void => {};

function webpack(loader: WebpackLoader): Runtime {
  return {
    bundler: "webpack",
    loaderIndex: 2,
    factories: () =>
      new Map(Object.entries(loader.m).map(([id, factory]) => [/^\d+$/.test(id) ? Number(id) : id, factory])),
    loadChunk: (chunk) => void loader.e?.(chunk).catch(ignore),
  };
}

function turbopack(loader: TurbopackLoader): Runtime {
  const location = inspector()?.internalsOf(loader.i).location;
  return {
    bundler: "turbopack",
    loaderIndex: 0,
    factories: () => loader.M,
    loadChunk: (chunk) => void loader.l(chunk).catch(ignore),
    source: location && Script.byId(location.scriptId)?.source,
  };
}
