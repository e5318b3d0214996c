// Copies a package that no registry has from the host into a computer.
import { createHash } from "node:crypto";
import { readdir, readFile, stat } from "node:fs/promises";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import type { Manifest } from "../../../common/node-packages.js";

/** Returns a tar archive of the folder, with `manifest` as its package.json, and a file name that its content decides. */
export async function archiveOf(folder: string, manifest: Manifest): Promise<{ name: string; bytes: Buffer }> {
  const archive = pack();
  const add = (file: string, content: Buffer | string, mode = 0o644): unknown =>
    archive.entry({ name: `package/${file}`, mode, mtime: new Date(0) }, content);
  add("package.json", JSON.stringify(manifest));
  for await (const file of filesIn(folder, "")) {
    const onHost = path.join(folder, file);
    if (file !== "package.json") add(file, await readFile(onHost), (await stat(onHost)).mode & 0o777);
  }
  archive.finalize();
  const bytes = await buffer(archive);
  return { name: `${createHash("sha256").update(bytes).digest("hex").slice(0, 24)}.tar`, bytes };
}

/** Links are left out because they may lead anywhere on the host, and names with a dot because `.env` is one. */
async function* filesIn(root: string, inside: string): AsyncGenerator<string> {
  for (const entry of await readdir(path.join(root, inside), { withFileTypes: true })) {
    if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
    if (entry.isDirectory()) yield* filesIn(root, path.join(inside, entry.name));
    else if (entry.isFile()) yield path.join(inside, entry.name);
  }
}
