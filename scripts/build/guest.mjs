// dist/guest/ holds all that runs inside a computer, and needs nothing outside itself.
import { execFile } from "node:child_process";
import { cpSync } from "node:fs";
import { build } from "esbuild";
import { librariesIn } from "./libraries.mjs";
import { modulesOf, writeModule } from "./output.mjs";
import { NODE_OPTIONS } from "./settings.mjs";

const ENTRIES = {
  guest: "guest-server/main.ts",
  worker: "guest-server/node-worker/main.ts",
  desktop: "guest.ts",
  copier: "host/providers/local/snapshots/copier/main.ts",
  preload: "guest-server/node-worker/preload.ts",
};

/** Returns esbuild's metafile. */
export async function buildGuest() {
  const result = await build({
    ...NODE_OPTIONS,
    entryPoints: ENTRIES,
    outdir: "dist/guest",
    format: "cjs",
    // Each `import()` becomes a `require`, which spares the guest the start of Node's ES module loader.
    supported: { "dynamic-import": false },
    plugins: [librariesIn(".")],
  });
  modulesOf(result).forEach(writeModule);
  return result.metafile;
}

/**
 * The guest sees its folder read-only, so Python cannot cache what it compiles there. Python checks these caches against
 * a hash of the source. A build without Python, or with another version than the guest's, only makes a worker start slower.
 */
export async function buildPythonWorker() {
  const filter = (path) => !path.includes("__pycache__");
  for (const folder of ["protocol/python", "guest-server/python"]) {
    cpSync(folder, "dist/guest/python", { recursive: true, filter });
  }
  const args = ["-I", "-m", "compileall", "-q", "--invalidation-mode", "checked-hash", "dist/guest/python/sandcall"];
  await new Promise((resolve) => execFile("python3", args, resolve));
}
