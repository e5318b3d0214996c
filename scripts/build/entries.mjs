// Writes the small files that the package's exports point to.
import { write } from "./output.mjs";

const INLINED =
  'sandcall cannot be bundled, because it needs its own files: mark it external (esbuild: --external:sandcall; Next.js: serverExternalPackages: ["sandcall"]).';

/**
 * Tools that copy only the files that a server uses, as Next.js does for standalone output, find them here. They follow
 * `require.resolve`, and esbuild does not.
 */
const filesForTracers = (name) => `function filesReadAtRunTime() {
  const path = require("node:path");
  return [
    path.join(__dirname, "guest"),
    path.join(__dirname, "web"),
    path.join(__dirname, "../images"),
    require.resolve("./${name}-impl.cjs"),
    require.resolve("./cli.cjs"),
    require.resolve("./pause-watcher.cjs"),
  ];
}`;

/**
 * To import a CommonJS file, Node scans all of its text for the names that it exports. For a large file that costs as
 * much as loading the whole package, so the entry point holds little but the names.
 */
export function writeEntry(name, exported) {
  const lines = [
    '"use strict";',
    ...(name === "guest" ? [`const impl = require("./${name}-impl.cjs");`] : hostLoader(name)),
    'Object.defineProperty(exports, "__esModule", { value: true });',
    ...exported.map((key) => `exports.${key} = impl.${key};`),
  ];
  write(`dist/${name}.cjs`, `${lines.join("\n")}\n`);
  write(`dist/${name}.js`, `export { ${exported.join(", ")} } from "./${name}.cjs";\n`);
}

/** A bundler does not follow a path from `__dirname`, so its build succeeds and the program starts with one clear error. */
function hostLoader(name) {
  return [
    `if (typeof __dirname !== "string" || !require("node:fs").existsSync(__dirname + "/${name}-impl.cjs")) {`,
    `  throw new Error(${JSON.stringify(INLINED)});`,
    "}",
    `const impl = require(__dirname + "/${name}-impl.cjs");`,
    filesForTracers(name),
  ];
}
