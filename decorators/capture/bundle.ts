import { createRequire } from "node:module";
import path from "node:path";
import type { BuildOptions, BuildResult } from "esbuild";
import { messageOf, SandboxError } from "../../common/errors.js";
import { cached } from "../../common/lru.js";
import { shortHash } from "../program.js";
import { isUsersModule } from "./packages.js";
import type { ModuleRequest } from "./rewrite.js";

/** One of the user's files with everything that it imports, except packages. */
export interface Bundle {
  /** Its file's name in the guest. */
  name: string;
  /** The specifier that it stands for. */
  label: string;
  source: string;
  /** Stays on the host. Its sources are paths from `folder`. */
  sourceMap: string;
  folder: string;
  /** The packages and built-ins that it leaves to the guest, each with the file that imports it. */
  imports: Map<string, string>;
}

const REQUIRE_FOR_ESM = 'import{createRequire as ǂr}from"node:module";const require=ǂr(import.meta.url);';

/** A file is bundled once for each process, just as a module is loaded once. */
const bundles = new Map<string, Bundle>();

export function bundleOf({ specifier, style }: ModuleRequest, folder: string): Bundle {
  const key = `${style} ${path.resolve(folder, specifier)} ${specifier.startsWith(".")}`;
  return cached(bundles, key, () => build(specifier, style === "import", folder));
}

function build(specifier: string, asModule: boolean, folder: string): Bundle {
  try {
    const imports = new Map<string, string>();
    const visited = new Set<string>();
    const first = explore(specifier, asModule, folder, imports, visited);
    // esbuild cannot leave out only the installed packages, so with workspace packages among them each is named.
    const { outputFiles } =
      visited.size > 1
        ? run(entryOf(specifier, asModule, folder), asModule, folder, { external: [...imports.keys()] })
        : first;
    const [sourceMap, source] = ["bundle.js.map", "bundle.js"].map(
      (name) => outputFiles?.find((file) => path.basename(file.path) === name)?.text ?? "",
    ) as [string, string];
    return {
      name: `${shortHash(source)}.${asModule ? "mjs" : "cjs"}`,
      label: specifier,
      source,
      sourceMap,
      folder,
      imports,
    };
  } catch (error) {
    // esbuild gives its errors no code, so its wording is the only sign of a missing file.
    const code = messageOf(error).includes("Could not resolve") ? "NOT_FOUND" : "INVALID_ARGUMENT";
    const message = `Cannot bundle "${specifier}", which is read from ${folder} on the host. ${messageOf(error)}`;
    throw new SandboxError(code, message, { cause: error });
  }
}

/** Bundles a module without any package, and does the same for the workspace packages that it reaches. Fills `imports`. */
function explore(
  specifier: string,
  asModule: boolean,
  folder: string,
  imports: Bundle["imports"],
  visited: Set<string>,
): BuildResult {
  visited.add(`${asModule} ${specifier}`);
  const entry = entryOf(specifier, asModule, folder);
  const result = run(entry, asModule, folder, { packages: "external" });
  const kept = new Set(result.metafile?.outputs["bundle.js"]?.imports.map((each) => each.path));
  for (const [input, { imports: found }] of Object.entries(result.metafile?.inputs ?? {})) {
    const importer = path.resolve(folder, input);
    for (const { path: name, kind } of found.filter((each) => each.external && kept.has(each.path))) {
      const isImport = kind !== "require-call";
      if (!isUsersModule(name, () => importer) || name.startsWith(".")) imports.set(name, importer);
      else if (!visited.has(`${isImport} ${name}`)) explore(name, isImport, path.dirname(importer), imports, visited);
    }
  }
  return result;
}

/** The file behind a workspace package's name, which would otherwise be left out like any package. */
function entryOf(specifier: string, asModule: boolean, folder: string): string {
  if (/^[.#]/.test(specifier)) return specifier;
  try {
    if (!asModule) return createRequire(path.join(folder, "script")).resolve(specifier);
  } catch {
    // Node does not know path aliases or TypeScript's extensions.
  }
  const { metafile } = run(specifier, true, folder, { bundle: false });
  return path.resolve(folder, Object.keys(metafile?.inputs ?? {})[0] ?? specifier);
}

function run(entry: string, asModule: boolean, folder: string, options: BuildOptions): BuildResult {
  const { buildSync }: typeof import("esbuild") = require("esbuild");
  return buildSync({
    // As an entry point, a JSON file would become a module with a default export.
    ...(asModule
      ? { entryPoints: [entry] }
      : { stdin: { contents: `module.exports = require(${JSON.stringify(entry)});`, resolveDir: folder } }),
    absWorkingDir: folder,
    outfile: "bundle.js",
    write: false,
    bundle: true,
    metafile: true,
    platform: "node",
    target: "node20",
    format: asModule ? "esm" : "cjs",
    banner: asModule ? { js: REQUIRE_FOR_ESM } : {},
    sourcemap: "external",
    sourcesContent: false,
    logLevel: "silent",
    ...options,
  });
}
