// Evaluates modules that the host took out of a program built by webpack or Turbopack.
import path from "node:path";
import { types } from "node:util";
import type { BundledModules, ModuleId } from "../../protocol/bundled-modules.js";

type Factories = Map<ModuleId, BundledModules["factories"][number][1]>;
type Exports = Record<string, unknown>;

/** All functions share one loader, so that each module is evaluated once, as on the host. */
let shared: { runtime: string; loader: unknown; factories: Factories } | undefined;

export async function loadBundled(file: BundledModules): Promise<{ value: unknown }> {
  const runtime = String(file.runtime);
  const given = file.factories.flatMap(([ids, factory]) => ids.map((id) => [id, factory] as const));
  // After a rebuild, or for another program, an id may mean different code.
  const conflicts = given.some(([id, factory]) => String(shared?.factories.get(id) ?? factory) !== String(factory));
  if (!shared || shared.runtime !== runtime || conflicts) {
    shared = { runtime, ...(file.bundler === "webpack" ? webpackLoader() : turbopackLoader(file)) };
  }
  const { loader, factories } = shared;
  for (const [id, factory] of given) if (!factories.has(id)) factories.set(id, factory);
  const loaded = file.load(loader);
  return { value: file.select(loader, types.isPromise(loaded) ? await loaded : loaded) };
}

function turbopackLoader(file: BundledModules): { loader: unknown; factories: Factories } {
  type Loader = { M: Factories; v(value: unknown): void };
  type Start = (name: string) => { c(chunk: string): void; m(id: ModuleId): { exports: Loader } };
  const FIRST_CHUNK = "/first-chunk.js";
  // The runtime requires chunks by their paths. Only the first has anything: a module that exports its loader.
  const chunks = (id: string): unknown =>
    path.isAbsolute(id)
      ? id === FIRST_CHUNK
        ? ["loader", (loader: Loader) => loader.v(loader)]
        : []
      : file.require(id);
  const module: { exports?: Start } = {};
  file.runtime(Object.assign(chunks, file.require), module);
  const runtime = (module.exports as Start)("sandcall");
  runtime.c(FIRST_CHUNK);
  const loader = runtime.m("loader").exports;
  return { loader, factories: loader.M };
}

/** webpack writes its runtime into the program's own file, so this one has the helpers that modules call, by their letters. */
function webpackLoader(): { loader: unknown; factories: Factories } {
  const factories: Factories = new Map();
  const modules = new Map<ModuleId, { id: ModuleId; exports: unknown }>();
  const load = (id: ModuleId): unknown => {
    const known = modules.get(id);
    if (known) return known.exports;
    const factory = factories.get(id);
    if (!factory) throw new Error(`The bundled module ${id} was not sent. Import it with a literal specifier.`);
    const module = { id, exports: {} };
    modules.set(id, module);
    try {
      factory.call(module.exports, module, module.exports, loader);
    } catch (error) {
      modules.delete(id);
      throw error;
    }
    return module.exports;
  };
  const loader = Object.assign(load, {
    a: runAsyncModule,
    d: defineGetters,
    e: async () => {},
    g: globalThis,
    n: (exports?: Exports) => () => (exports?.__esModule ? exports.default : exports),
    o: Object.hasOwn,
    r: markAsModule,
    t: (value: unknown, mode: number) => namespaceOf((mode & 1 ? load(value as ModuleId) : value) as Exports, mode),
    ts: (code: string) => code,
    hmd: Object.create,
    nmd: (module: object) => Object.assign(module, { paths: [], children: [] }),
  });
  return { loader, factories };
}

function defineGetters(exports: object, getters: Record<string, () => unknown>): void {
  for (const [key, get] of Object.entries(getters)) {
    if (!Object.hasOwn(exports, key)) Object.defineProperty(exports, key, { get, enumerable: true });
  }
}

function markAsModule(exports: object): object {
  return Object.defineProperties(exports, { __esModule: { value: true }, [Symbol.toStringTag]: { value: "Module" } });
}

/** The bits of `mode`: 2 copies the names, 4 keeps an ES module, 8 keeps anything, 16 keeps a promise. */
function namespaceOf(value: Exports, mode: number): unknown {
  if (mode & 8 || (mode & 4 && value?.__esModule) || (mode & 16 && types.isPromise(value))) return value;
  const namespace = markAsModule(Object.create(null));
  const names = mode & 2 && Object(value) === value ? Object.keys(value) : [];
  defineGetters(namespace, {
    ...Object.fromEntries(names.map((name) => [name, () => value[name]])),
    default: () => value,
  });
  return namespace;
}

/** A module that awaits, or imports one that does, has a promise as its exports. */
function runAsyncModule(
  module: { exports: unknown },
  body: (whenReady: (imports: unknown[]) => unknown, done: (error?: unknown) => void) => void,
): void {
  const { exports } = module;
  const whenReady = (imports: unknown[]): unknown => Promise.all(imports).then((ready) => () => ready);
  module.exports = new Promise((resolve, reject) =>
    body(whenReady, (error) => (error ? reject(error) : resolve(exports))),
  );
}
