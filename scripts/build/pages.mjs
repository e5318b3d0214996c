// Each folder of web/ is a page: its main.ts is bundled into dist/web/<name>/main.js, beside its other files.
import { cpSync, existsSync, readdirSync } from "node:fs";
import { build } from "esbuild";
import { BUNDLE_OPTIONS } from "./settings.mjs";

/** Returns esbuild's metafile. */
export async function buildPages() {
  const pages = readdirSync("web").filter((name) => existsSync(`web/${name}/main.ts`));
  for (const name of pages) {
    cpSync(`web/${name}`, `dist/web/${name}`, { recursive: true, filter: (path) => !path.endsWith(".ts") });
  }
  const { metafile } = await build({
    ...BUNDLE_OPTIONS,
    entryPoints: Object.fromEntries(pages.map((name) => [`${name}/main`, `web/${name}/main.ts`])),
    outdir: "dist/web",
    format: "esm",
    target: "es2022",
    plugins: [noVncAsInstalled],
  });
  return metafile;
}

/** noVNC is a dependency, and the live view serves its files unchanged under this path. */
const noVncAsInstalled = {
  name: "novnc-as-installed",
  setup: (bundler) =>
    bundler.onResolve({ filter: /^@novnc\/novnc$/ }, () => ({ path: "./novnc/core/rfb.js", external: true })),
};
