import path from "node:path";
import { messageOf, SandboxError } from "../../common/errors.js";
import { cached } from "../../common/lru.js";
import { requireLater, shortHash } from "../program.js";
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
  imports: string[];
}

const REQUIRE_FOR_ESM = 'import{createRequire as ǂr}from"node:module";const require=ǂr(import.meta.url);';

/** A file is bundled once for each process, just as a module is loaded once. */
const bundles = new Map<string, Bundle>();

export function bundleOf({ specifier, style }: ModuleRequest, folder: string): Bundle {
  const key = `${style} ${path.resolve(folder, specifier)}`;
  return cached(bundles, key, () => build(specifier, style === "import", folder));
}

function build(specifier: string, asModule: boolean, folder: string): Bundle {
  const { buildSync }: typeof import("esbuild") = requireLater("esbuild");
  try {
    const { outputFiles, metafile } = buildSync({
      // As an entry point, a JSON file would become a module with a default export.
      ...(asModule
        ? { entryPoints: [specifier] }
        : { stdin: { contents: `module.exports = require(${JSON.stringify(specifier)});`, resolveDir: folder } }),
      absWorkingDir: folder,
      outfile: "bundle.js",
      write: false,
      bundle: true,
      metafile: true,
      packages: "external",
      platform: "node",
      target: "node20",
      format: asModule ? "esm" : "cjs",
      banner: asModule ? { js: REQUIRE_FOR_ESM } : {},
      sourcemap: "external",
      sourcesContent: false,
      logLevel: "silent",
    });
    const [sourceMap, source] = ["bundle.js.map", "bundle.js"].map(
      (name) => outputFiles?.find((file) => path.basename(file.path) === name)?.text ?? "",
    ) as [string, string];
    const imports = metafile?.outputs["bundle.js"]?.imports.map((each) => each.path) ?? [];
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
