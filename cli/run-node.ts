import path from "node:path";
import { type BuildFailure, build, formatMessages, type Loader, type Plugin, transform } from "esbuild";
import { decodeText, encodingProblem } from "../common/decode-text.js";
import { SandboxError } from "../common/errors.js";
import { readUsersFile } from "./read-file.js";
import type { Script } from "./script.js";

/**
 * A bundle has one `import.meta` and one `__filename`. Each bundled file that uses them gets its own, from a variable
 * with this name. As globals, the other names here clash with none of the script's.
 */
const META = "__sandcallMeta";
const OWN_NAMES = { "import.meta": META, __filename: `${META}.filename`, __dirname: `${META}.dirname` };
const USES_OWN_NAMES = /\bimport\s*\.\s*meta\b|\b__(file|dir)name\b/;
const metaOf = (entryMeta: string): string => `globalThis.${META}Of = ((entry) => (name) => {
  const filename = require("node:path").resolve(process.argv[1], "..", name ?? process.argv[1]);
  const own = { filename, dirname: require("node:path").dirname(filename) };
  if (name === undefined) return Object.assign(entry, own);
  return { ...entry, ...own, url: require("node:url").pathToFileURL(filename).href, main: false };
})(${entryMeta});
globalThis.${META} = ${META}Of();`;
const BANNERS = {
  esm: `globalThis.require = (await import("node:module")).createRequire(import.meta.url);\n${metaOf("import.meta")}`,
  cjs: metaOf('{ url: require("node:url").pathToFileURL(__filename).href }'),
};

/** ES modules ignore NODE_PATH, which starts with the environment's packages. */
const SHELL_LINE = `ln -s "\${NODE_PATH%%:*}" "$0/node_modules" && exec node --enable-source-maps "$@"`;

/** Decodes each file, and gives those that need it their own `import.meta`. Their folders are added to `folders`. */
function sourceLoader(entry: string, folders: Set<string>): Plugin {
  return {
    name: "source-loader",
    setup(bundler) {
      bundler.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx|json)$/i }, async ({ path: file }) => {
        const loader = path
          .extname(file)
          .toLowerCase()
          .replace(/^\.[cm]?/, "") as Loader;
        const text = await readSource(file, loader);
        if (file === entry || loader === "json" || !USES_OWN_NAMES.test(text)) return { contents: text, loader };
        folders.add(path.dirname(file));
        const declaration = `var ${META} = ${META}Of(${JSON.stringify(path.relative(path.dirname(entry), file))});`;
        // On an existing line, so that line numbers stay the same.
        return {
          contents: text.replace(/^(#!.*\n)?(\s*(["'])use strict\3;)?/, (start) => start + declaration),
          loader,
        };
      });
    },
  };
}

/** esbuild puts the banner before the script's "use strict", which counts only as the first statement. */
function keepStrict(bundle: string): string {
  return bundle.replace(`${BANNERS.cjs}\n"use strict";`, (both) => `"use strict";${both}`);
}

/** A legacy encoding is refused, unless only comments are affected. */
async function readSource(file: string, loader: Loader): Promise<string> {
  const bytes = readUsersFile(file);
  const text = decodeText(bytes);
  const problem = encodingProblem(bytes);
  if (!problem) return text;
  const options = { loader, minifyWhitespace: true, legalComments: "none", charset: "utf8" } as const;
  const compiled = await transform(text, options).catch(() => undefined);
  if (compiled && !/\uFFFD|\\uFFFD/.test(compiled.code)) return text;
  throw new SandboxError("INVALID_ARGUMENT", `${file} ${problem}. Save it as UTF-8.`);
}

/** One file, with all that the script imports by path. Packages come from the environment. */
export async function nodeScript(file: string, format: "esm" | "cjs" = "esm"): Promise<Script> {
  const folders = new Set<string>();
  const bundle = `${path.parse(file).name}.bundle.${format === "esm" ? "mjs" : "cjs"}`;
  const { outputFiles, metafile } = await build({
    absWorkingDir: path.dirname(file),
    entryPoints: [file],
    outfile: bundle,
    bundle: true,
    packages: "external",
    platform: "node",
    target: "node20",
    format,
    banner: { js: BANNERS[format] },
    define: OWN_NAMES,
    sourcemap: "inline",
    write: false,
    metafile: true,
    logLevel: "silent",
    plugins: [sourceLoader(file, folders)],
  }).catch(async (failure: BuildFailure) => {
    if (!failure.errors) throw failure;
    // A plugin's error would otherwise point into sandcall's own code.
    const own = failure.errors.find(({ detail }) => detail instanceof SandboxError);
    if (own) throw own.detail;
    const errors = await formatMessages(failure.errors, { kind: "error" });
    throw new SandboxError("INVALID_ARGUMENT", `${file} does not compile.\n${errors.join("").trimEnd()}`);
  });
  if (format === "esm" && metafile.inputs[path.basename(file)]?.format === "cjs") return nodeScript(file, "cjs");
  // A helper may lie above the script, and its folder must still be inside the one that is copied.
  let root = path.dirname(file);
  while ([...folders].some((folder) => path.relative(root, folder).split(path.sep)[0] === ".."))
    root = path.dirname(root);
  const entry = path.join(path.relative(root, path.dirname(file)), bundle);
  return {
    files: new Map(outputFiles.map(({ text }) => [entry, keepStrict(text)])),
    folders: [...folders].map((folder) => path.relative(root, folder)),
    entry,
    shellLine: SHELL_LINE,
  };
}
