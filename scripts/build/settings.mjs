// What the parts of the build share. Paths are relative to the project's folder.
import { readFileSync } from "node:fs";

export const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));

/** The source of each of the package's exports, by its name in dist/. */
export const PUBLIC_ENTRIES = { index: "index.ts", guest: "guest.ts", agents: "agents/index.ts" };

export const BUNDLE_OPTIONS = {
  bundle: true,
  logLevel: "warning",
  metafile: true,
  // Where node_modules is a link, its real path would end up in comments and source maps.
  preserveSymlinks: true,
};

export const NODE_OPTIONS = {
  ...BUNDLE_OPTIONS,
  platform: "node",
  target: "node20",
  outExtension: { ".js": ".cjs" },
  define: { SANDCALL_VERSION: JSON.stringify(manifest.version) },
  sourcemap: "external",
  write: false,
};
