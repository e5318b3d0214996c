// Takes modules out of a bundler's table, with those that they import, as a file that the guest can evaluate.
import { cached } from "../../../common/lru.js";
import type { ModuleId } from "../../../protocol/bundled-modules.js";
import { shortHash } from "../../program.js";
import type { Bundle } from "../bundle.js";
import { textOf } from "../parsed-function.js";
import { type References, referencesOf } from "./references.js";
import type { Runtime } from "./runtime.js";

/** Turbopack reaches an external package through a link whose name ends in a hash. */
const HASHED_PACKAGE = /("(?:@[\w.-]+\/)?[\w.-]+?)-[0-9a-f]{16}(?=["/])/g;
const DATA_MODULE = /^[^{]*\{\s*("use strict";\s*)?\w+\.(exports\s*=|v\()\s*(\/\*.*?\*\/\s*)?(JSON\.parse\(|[{["])/;
const DEFINES_EXPORTS = { webpack: ["d", "r"], turbopack: ["s", "S", "j"] };

export interface Factory extends References {
  text: string;
  isEsm: boolean;
}

const factories = new WeakMap<object, Factory>();

export function factoryOf(fn: object, runtime: Runtime): Factory {
  return cached(factories, fn, () => {
    const original = textOf(fn);
    const isExternal = runtime.bundler === "turbopack" && /\.[xy]\("/.test(original);
    const text = isExternal ? original.replace(HASHED_PACKAGE, "$1") : original;
    const references = referencesOf(text, runtime);
    return {
      ...references,
      text,
      isEsm: DEFINES_EXPORTS[runtime.bundler].some((each) => references.methods.has(each)),
    };
  });
}

/**
 * A production build keeps no paths, so a module's format is the only sign of whose it is: applications are written as
 * ES modules. Those are captured like any of the user's files, which sends only what is used, as it is now.
 */
export function isPackage(id: ModuleId, { text, isEsm }: Factory): boolean {
  const isUsersFile =
    typeof id === "string" && /^(\[project\]|(\([\w-]+\)\/)?\.\/)/.test(id) && !id.includes("node_modules");
  return !isEsm && !isUsersFile && !DATA_MODULE.test(text);
}

/** `load` and `select` are the text of the functions with those names in `BundledModules`. */
export function extract(
  runtime: Runtime,
  roots: Pick<References, "modules" | "chunks">,
  { load, select }: { load: string; select: string },
  importer: string,
): Bundle {
  const reached = reachable(runtime, roots);
  const table = [...runtime.factories()];
  const entries = [...reached].map(([fn, { text, isMethod, isEsm }]) => {
    // Turbopack merges modules into one factory, which it lists under each of their ids.
    const ids = table.filter(([, each]) => each === fn).map(([id]) => id);
    const expression = isMethod ? `Object.values({${text}\n})[0]` : text;
    return `[${JSON.stringify(ids)}, (() => {${isEsm ? '"use strict";' : ""} return ${expression}\n})()]`;
  });
  const source = `module.exports = {
bundler: "${runtime.bundler}", require, load: ${load}, select: ${select},
factories: [\n${entries.join(",\n")}],
runtime(require, module) {\n${runtime.source ?? ""}\n}};`;
  const externals = [...reached.values()].flatMap((factory) => factory.externals);
  return {
    name: `${shortHash(source)}.cjs`,
    label: `${runtime.bundler} modules ${roots.modules.join(", ")}`,
    source,
    sourceMap: '{"version":3,"sources":[],"mappings":""}',
    folder: "/",
    imports: new Map(externals.map((specifier) => [specifier, importer])),
  };
}

function reachable(runtime: Runtime, roots: Pick<References, "modules" | "chunks">): Map<object, Factory> {
  const reached = new Map<object, Factory>();
  const queue = [roots];
  let table = runtime.factories();
  for (const { modules, chunks } of queue) {
    for (const chunk of chunks) runtime.loadChunk(chunk);
    if (chunks.length > 0) table = runtime.factories();
    for (const fn of modules.flatMap((id) => table.get(id) ?? [])) {
      if (reached.has(fn)) continue;
      const factory = factoryOf(fn, runtime);
      reached.set(fn, factory);
      queue.push(factory);
    }
  }
  return reached;
}
