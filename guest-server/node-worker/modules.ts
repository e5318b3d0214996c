import { existsSync, mkdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { promisify, types } from "node:util";
import { errnoOf } from "../../common/errors.js";
import { BUNDLED_PREFIX } from "../../protocol/bundled-modules.js";
import type { ImportRef } from "../../protocol/code.js";
import { defineOwn } from "../../protocol/values/format.js";
import { supplyToNode } from "../environments/supplied.js";
import { loadBundled } from "./bundled-modules.js";

type Exports = Record<string, unknown>;
type Import = (specifier: string, options?: object) => Promise<Exports>;

/** Modules that every environment has. tslib holds the helpers of code that tsc compiled with `importHelpers`. */
const SUPPLIED = new Map<string, () => Exports>([
  ["tslib", () => require("tslib")],
  ["sandcall/guest", () => createRequire(__filename)("./desktop.cjs")],
]);
const NOT_FOUND = new Set(["MODULE_NOT_FOUND", "ERR_MODULE_NOT_FOUND"]);
/** Failures of `require` for a module that `import` may load. */
const NEEDS_IMPORT = new Set(["ERR_REQUIRE_ESM", "ERR_REQUIRE_ASYNC_MODULE", "ERR_PACKAGE_PATH_NOT_EXPORTED"]);
/** Failures of `import` for a module that `require` may load. The last six vary with Node's version. */
const NEEDS_REQUIRE = new Set([
  "ERR_MODULE_NOT_FOUND",
  "ERR_UNSUPPORTED_DIR_IMPORT",
  "ERR_PACKAGE_PATH_NOT_EXPORTED",
  "ERR_IMPORT_ASSERTION_TYPE_FAILED",
  "ERR_IMPORT_ASSERTION_TYPE_MISSING",
  "ERR_IMPORT_ASSERTION_TYPE_UNSUPPORTED",
  "ERR_IMPORT_ATTRIBUTE_MISSING",
  "ERR_IMPORT_ATTRIBUTE_TYPE_INCOMPATIBLE",
  "ERR_IMPORT_ATTRIBUTE_UNSUPPORTED",
]);
/** Errors that already have the install hint. A cached failure is thrown again as the same object. */
const explained = new WeakSet<Error>();

/** `import` and `require`, as a file in the environment's npm project would have them. */
export class Modules {
  readonly import: Import;
  readonly require: NodeJS.Require;
  readonly meta: { url: string; filename: string; dirname: string };
  readonly #env: string;
  readonly #loaded = new Map<string, Exports>();
  /** The bundles that came with code, by name. */
  readonly #offered = new Map<string, string>();

  constructor(env: string, npmFolder: string) {
    const file = path.join(npmFolder, "sandboxed.cjs");
    const importer = new Module(file) as Module & { _compile(source: string, file: string): void };
    importer._compile("module.exports = (specifier, options) => import(specifier, options);", file);
    const require = createRequire(file);
    this.#env = env;
    this.import = async (specifier, options) => SUPPLIED.get(specifier)?.() ?? importer.exports(specifier, options);
    this.require = Object.assign((specifier: string) => SUPPLIED.get(specifier)?.() ?? require(specifier), require);
    this.meta = { url: pathToFileURL(file).href, filename: file, dirname: npmFolder };
  }

  /** Keeps a call's bundles, so that its captured values can refer to them. */
  offer(bundles: Record<string, string>): void {
    for (const [name, source] of Object.entries(bundles)) this.#offered.set(name, source);
  }

  /** Returns the value inside an object, since an export with a `then` method would be awaited. */
  async load({ specifier, style, path: keys, promisified }: ImportRef): Promise<{ value: unknown }> {
    if (specifier.startsWith(BUNDLED_PREFIX)) {
      const name = specifier.slice(BUNDLED_PREFIX.length);
      return loadBundled(this.require(this.place(name, this.#offered.get(name) ?? "")));
    }
    const id = `${style} ${specifier}`;
    if (!this.#loaded.has(id)) this.#loaded.set(id, (await this.#loadModule(specifier, style)).exports);
    const exports = this.#loaded.get(id) as Exports;
    // Node finds only some of a CommonJS module's names.
    const root =
      keys[0] !== undefined && !(keys[0] in Object(exports)) && style === "import" ? exports.default : exports;
    if (keys[0] !== undefined && style === "import" && !(keys[0] in Object(root))) {
      throw new SyntaxError(
        `"${specifier}", as environment "${this.#env}" has it, does not export "${keys[0]}". Install the host's version.`,
      );
    }
    const value = keys.reduce((holder: unknown, key) => (holder as Exports | undefined)?.[key], root);
    return { value: promisified ? promisify(value as () => void) : value };
  }

  /** Builds a namespace as compilers and test runners do: all of a CommonJS module's exports, and a `default`. */
  namespaceOf(exports: Exports, style: "interop" | "nodeInterop"): Exports {
    const isNamespace = types.isModuleNamespaceObject(exports);
    const common = (isNamespace ? exports.default : exports) as Exports | undefined;
    if (Object(common) !== common) return isNamespace ? exports : { default: common };
    const namespace: Exports = {};
    for (const from of isNamespace ? [common as Exports, exports] : [exports]) {
      for (const key of Object.keys(from)) {
        Object.defineProperty(namespace, key, { get: () => from[key], enumerable: true, configurable: true });
      }
    }
    const hasOwnDefault = style === "interop" && common?.__esModule && "default" in common;
    defineOwn(namespace, "default", hasOwnDefault ? common.default : common);
    return Object.setPrototypeOf(namespace, typeof common === "object" ? common : Object.prototype);
  }

  /** Writes a bundle to a folder where its imports resolve in the environment, and returns the file's path. */
  place(name: string, source: string): string {
    const { dirname } = this.meta;
    const folder = path.join(tmpdir(), `sandcall-${process.getuid?.()}`, dirname.replaceAll("/", "_").slice(-200));
    const file = path.join(folder, name);
    if (existsSync(file)) return file;
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    supplyToNode(path.dirname(folder));
    const draft = path.join(folder, String(process.pid));
    symlinkSync(path.join(dirname, "node_modules"), draft);
    renameSync(draft, path.join(folder, "node_modules"));
    writeFileSync(draft, source);
    renameSync(draft, file);
    return file;
  }

  /** Adds an install hint to the error for a missing package. */
  explain(thrown: unknown): unknown {
    if (!(thrown instanceof Error) || !NOT_FOUND.has(errnoOf(thrown) ?? "")) return thrown;
    const name = /^Cannot find (?:package|module) '((?:@[^/']+\/)?[^./'][^/']*)/.exec(thrown.message)?.[1];
    if (!name || explained.has(thrown)) return thrown;
    explained.add(thrown);
    const message =
      `${thrown.message.split(/ imported from |\n/)[0]} in environment "${this.#env}". ` +
      `Install it with: await computer.npmInstall("${this.#env}", ["${name}"])`;
    thrown.stack = thrown.stack?.replace(thrown.message, () => message);
    thrown.message = message;
    return thrown;
  }

  async #loadModule(specifier: string, style: ImportRef["style"]): Promise<{ exports: Exports }> {
    if (style === "import") {
      // The host's import declaration had this attribute, or it would not have loaded.
      const options = /\/.*\.json$/.test(specifier) ? { with: { type: "json" } } : undefined;
      return { exports: await this.import(specifier, options) };
    }
    if (style !== "require") {
      const exports = await this.import(specifier).catch((error: unknown) => {
        if (!NEEDS_REQUIRE.has(errnoOf(error) ?? "")) throw error;
        return this.require(specifier);
      });
      return { exports: this.namespaceOf(exports, style) };
    }
    try {
      return { exports: this.require(specifier) };
    } catch (error) {
      if (!NEEDS_IMPORT.has(errnoOf(error) ?? "")) throw error;
      return { exports: await this.import(specifier) };
    }
  }
}
