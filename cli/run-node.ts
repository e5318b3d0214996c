import path from "node:path";
import { type BuildFailure, build, formatMessages, type Loader, type Plugin } from "esbuild";
import { decodeText } from "../common/decode-text.js";
import { SandboxError } from "../common/errors.js";
import { readUsersFile } from "./read-file.js";
import type { Script } from "./script.js";

/** For the CommonJS files that an ES module imports. As globals, they clash with no name of the script's. */
const COMMONJS_NAMES = `Object.assign(globalThis, {
  require: (await import("node:module")).createRequire(import.meta.url),
  __filename: process.argv[1],
  __dirname: (await import("node:path")).dirname(process.argv[1]),
});`;

/** ES modules ignore NODE_PATH, which starts with the environment's packages. */
const SHELL_LINE = `ln -s "\${NODE_PATH%%:*}" "$0/node_modules" && exec node --enable-source-maps "$@"`;

const anyEncoding: Plugin = {
  name: "any-encoding",
  setup(bundler) {
    bundler.onLoad({ filter: /\.([cm]?[jt]s|json)$/i }, ({ path: file }) => ({
      contents: decodeText(readUsersFile(file)),
      loader: path
        .extname(file)
        .toLowerCase()
        .replace(/^\.[cm]?/, "") as Loader,
    }));
  },
};

/** One file, with all that the script imports by path. Packages come from the environment. */
export async function nodeScript(file: string, format: "esm" | "cjs" = "esm"): Promise<Script> {
  const entry = `${path.parse(file).name}.bundle.${format === "esm" ? "mjs" : "cjs"}`;
  const { outputFiles, metafile } = await build({
    absWorkingDir: path.dirname(file),
    entryPoints: [file],
    outfile: entry,
    bundle: true,
    packages: "external",
    platform: "node",
    target: "node20",
    format,
    banner: { js: format === "esm" ? COMMONJS_NAMES : "" },
    sourcemap: "inline",
    write: false,
    metafile: true,
    logLevel: "silent",
    plugins: [anyEncoding],
  }).catch(async (failure: BuildFailure) => {
    if (!failure.errors) throw failure;
    const errors = await formatMessages(failure.errors, { kind: "error" });
    throw new SandboxError("INVALID_ARGUMENT", `${file} does not compile.\n${errors.join("").trimEnd()}`);
  });
  if (format === "esm" && metafile.inputs[path.basename(file)]?.format === "cjs") return nodeScript(file, "cjs");
  return { files: new Map(outputFiles.map(({ contents }) => [entry, contents])), entry, shellLine: SHELL_LINE };
}
