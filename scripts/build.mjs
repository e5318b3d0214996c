// Builds dist/: the host library, the guest bundle with the Python worker, and (with --types) the declarations.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { fileURLToPath } from "node:url";
import { setFlagsFromString } from "node:v8";
import { build, transform } from "esbuild";
import { compile } from "./load-chunk.cjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { version, dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const common = {
  bundle: true,
  platform: "node",
  target: "node20",
  logLevel: "warning",
  define: { SANDCALL_VERSION: JSON.stringify(version) },
};
const WS_ADD_ONS = ["bufferutil", "utf-8-validate"];
const guest = {
  ...common,
  outdir: "dist/guest",
  outExtension: { ".js": ".cjs" },
  format: "cjs",
  minifyWhitespace: true,
  minifySyntax: true,
  external: WS_ADD_ONS,
  // As `require`, which spares the guest the start of Node's ES module loader.
  supported: { "dynamic-import": false },
};

/** Each gets a file of its own, since Node parses all of a file, used or not, at every start. */
const LATE_LIBRARIES = ["execa", "jpeg-js", "tar-stream", "x11"];
const loadLate = {
  name: "load-late",
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^(${LATE_LIBRARIES.join("|")})$`) }, ({ path }) => ({
      path: `./${path}.cjs`,
      external: true,
    }));
  },
};

/** Gives `ws` Node's own modules without a `require`, which an ES module lacks, and the slow ones only when used. */
const builtinsForWs = {
  name: "builtins-for-ws",
  setup(bundler) {
    bundler.onResolve({ filter: /^\w+$/ }, ({ path, importer }) =>
      isBuiltin(path) && /node_modules.ws.lib/.test(importer) ? { path, namespace: "builtin" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => {
      const builtin =
        bundler.initialOptions.format === "esm" ? `process.getBuiltinModule("${path}")` : `require("node:${path}")`;
      const late = ["https", "tls", "zlib"].includes(path);
      return {
        contents: `module.exports = ${late ? `new Proxy({}, { get: (_, key) => ${builtin}[key] })` : builtin};`,
      };
    });
  },
};

const ENTRIES = {
  index: "index.ts",
  guest: "guest.ts",
  agents: "agents/index.ts",
  cli: "cli/main.ts",
  "pause-watcher": "host/providers/docker/snapshots/pause-watcher.ts",
};
/** Every start needs these, and they load in a fraction of the time when bundled. */
const BUNDLED = ["valibot", "ws"];

/**
 * The host is CommonJS behind thin ES modules. Were its chunks ES modules, a loader that compiles them for `require`,
 * as tsx does, would get a second copy of each through `import()`. They also load sooner this way.
 * esbuild splits only ES modules, so each chunk is converted afterwards.
 */
async function buildHost() {
  const { outputFiles, metafile } = await build({
    ...common,
    entryPoints: ENTRIES,
    entryNames: "[name].chunk",
    outdir: "dist",
    outExtension: { ".js": ".cjs" },
    format: "esm",
    splitting: true,
    write: false,
    metafile: true,
    external: [...Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)), ...WS_ADD_ONS],
    plugins: [builtinsForWs],
  });
  mkdirSync("dist", { recursive: true });
  for (const { path, text } of outputFiles) {
    const { code } = await transform(text, {
      format: "cjs",
      target: common.target,
      supported: { "dynamic-import": false },
      define: { "import.meta.url": "ownUrl" },
      banner: `"use strict";${text.includes("import.meta") ? 'const ownUrl = require("node:url").pathToFileURL(__filename).href;' : ""}`,
    });
    writeFileSync(path, code);
    keepBytecode(path);
  }
  cpSync("scripts/load-chunk.cjs", "dist/load-chunk.cjs");
  for (const name of Object.keys(ENTRIES)) {
    const names = metafile.outputs[`dist/${name}.chunk.cjs`].exports.join(", ");
    const [start, mode] = names ? ["", 0o644] : ["#!/usr/bin/env node\n", 0o755];
    // The command starts at its .cjs, which spares each run the start of Node's ES module loader.
    const load = `module.exports = require("./load-chunk.cjs").load("./${name}.chunk.cjs");\n`;
    writeFileSync(`dist/${name}.cjs`, start + load, { mode });
    const entry = `import { createRequire } from "node:module";\nconst entry = createRequire(import.meta.url)("./${name}.cjs");\n`;
    writeFileSync(`dist/${name}.js`, start + entry + (names && `export const { ${names} } = entry;\n`), { mode });
  }
}

/** Compiles every function now. The flag goes back first, since V8 takes only bytecode made under its own flags. */
function keepBytecode(filename) {
  setFlagsFromString("--no-lazy");
  const script = compile(filename);
  setFlagsFromString("--lazy");
  writeFileSync(`${filename}.cache`, script.createCachedData());
}

rmSync("dist", { recursive: true, force: true });
await Promise.all([
  buildHost(),
  build({
    ...guest,
    entryPoints: {
      guest: "guest-server/main.ts",
      worker: "guest-server/node-worker/main.ts",
      desktop: "guest.ts",
      copier: "host/providers/local/snapshots/copier/main.ts",
      preload: "guest-server/node-worker/preload.ts",
    },
    plugins: [loadLate, builtinsForWs],
  }),
  build({ ...guest, entryPoints: Object.fromEntries(LATE_LIBRARIES.map((name) => [name, name])) }),
]);
for (const folder of ["guest-server/python", "protocol/python"]) {
  cpSync(folder, "dist/guest/python", { recursive: true, filter: (path) => !path.includes("__pycache__") });
}
// The guest sees this folder read-only, so Python cannot keep what it compiles. Another version of Python, or a build
// without one, only makes a worker's start slower. Checked by hash, since packing changes the files' times.
spawnSync("python3", [
  "-I",
  "-m",
  "compileall",
  "-q",
  "--invalidation-mode",
  "checked-hash",
  "dist/guest/python/sandcall",
]);

if (process.argv.includes("--types")) {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const flags = ["--declaration", "--emitDeclarationOnly", "--noCheck", "--outDir", "dist/types"];
  execFileSync(process.execPath, [tsc, ...flags], { stdio: "inherit" });
}
