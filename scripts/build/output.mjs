// Writes built modules with their source maps.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";

const urlFrom = (file, target) => path.relative(path.dirname(file), target).replaceAll(path.sep, "/");

export function write(file, text) {
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(file, text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
}

/** Pairs each module in an esbuild result with its map. */
export function modulesOf({ outputFiles }) {
  const texts = new Map(outputFiles.map(({ path, text }) => [path, text]));
  return [...texts]
    .filter(([file]) => !file.endsWith(".map"))
    .map(([file, code]) => ({ file, code, map: texts.get(`${file}.map`) }));
}

/**
 * The maps go into dist/maps/, because dist/guest/ is copied into every container and they would triple its size.
 * They hold the sources' text and name them under dist/src/, so a mapped stack frame of sandcall's is still inside
 * dist/, which is how host/link/errors.ts tells it from the user's.
 */
export function writeModule({ file, code, map }) {
  const mapFile = path.join("dist/maps", `${path.relative("dist", file)}.map`);
  const { sources, ...rest } = JSON.parse(map);
  const inProject = sources.map((source) => path.relative(".", path.resolve(path.dirname(file), source)));
  const renamed = inProject.map((source) => urlFrom(mapFile, path.join("dist/src", source)));
  write(mapFile, JSON.stringify({ ...rest, sources: renamed }));
  write(file, `${code}//# sourceMappingURL=${urlFrom(file, mapFile)}\n`);
}
