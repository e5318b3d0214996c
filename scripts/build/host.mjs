// The host is CommonJS, and each ES module entry point re-exports its CommonJS twin, so a process has one copy of
// sandcall's state. ES modules underneath would not do: a loader that compiles them for `require`, as tsx does, gets a
// second copy of each through `import()`.
import path from "node:path";
import { build, transform } from "esbuild";
import { writeEntry } from "./entries.mjs";
import { librariesIn } from "./libraries.mjs";
import { modulesOf, write, writeModule } from "./output.mjs";
import { manifest, NODE_OPTIONS, PUBLIC_ENTRIES } from "./settings.mjs";

const PROGRAMS = [
  { in: "cli/main.ts", out: "cli" },
  { in: "host/providers/docker/snapshots/pause-watcher.ts", out: "pause-watcher" },
];
const HASHBANG = "#!/usr/bin/env node\n";
const MODULE_URL = 'const moduleUrl = require("node:url").pathToFileURL(__filename).href;';

/** Each `import()` of the source becomes a file that is loaded on first use. Returns esbuild's metafile. */
export async function buildHost() {
  const result = await build({
    ...NODE_OPTIONS,
    entryPoints: Object.entries(PUBLIC_ENTRIES)
      .map(([name, file]) => ({ in: file, out: `${name}-impl` }))
      .concat(PROGRAMS),
    outdir: "dist",
    format: "esm",
    splitting: true,
    // In an ES module, esbuild would wrap `require` in a helper, which hides the dependency from users' tools.
    define: { ...NODE_OPTIONS.define, require: "plainRequire" },
    external: Object.keys(manifest.dependencies),
    plugins: [librariesIn("./guest")],
  });
  await Promise.all(modulesOf(result).map(async (module) => writeModule(await toCommonJs(module))));
  for (const name of Object.keys(PUBLIC_ENTRIES)) {
    writeEntry(name, result.metafile.outputs[`dist/${name}-impl.cjs`].exports);
  }
  write("dist/cli.js", `${HASHBANG}import "./cli.cjs";\n`);
  return result.metafile;
}

/** esbuild splits only ES modules, so each file is converted afterwards. The new map leads back through the first. */
async function toCommonJs({ file, code, map }) {
  const mapUrl = `data:application/json;base64,${Buffer.from(map).toString("base64")}`;
  const converted = await transform(`${code}//# sourceMappingURL=${mapUrl}\n`, {
    format: "cjs",
    target: NODE_OPTIONS.target,
    sourcefile: path.basename(file),
    sourcemap: "external",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "moduleUrl", plainRequire: "require" },
    banner: [
      file === path.resolve("dist/cli.cjs") ? HASHBANG : "",
      '"use strict";',
      code.includes("import.meta.url") ? `\n${MODULE_URL}` : "",
    ].join(""),
  });
  return { file, code: converted.code, map: converted.map };
}
