// Copies files into a container through the engine's API, so that no file system need be shared with it.
import { readdirSync, readFileSync, statSync } from "node:fs";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import type Docker from "dockerode";
import { extract, pack } from "tar-stream";
import { GUEST_FOLDER } from "../guest-files.js";
import { ignoreStatus } from "./engine.js";

export interface Entry {
  name: string;
  type?: "directory";
  mode: number;
  uid?: number;
  gid?: number;
  content?: Buffer;
}

/** In syntax that any Node can parse, which the guest's own is not. */
const START_SCRIPT = `if (parseInt(process.versions.node, 10) >= 20) require("./guest.cjs");
else console.error("sandcall: old node " + process.versions.node);
`;

/** The guest's files, owned by root, as they go under `folder`. */
export function guestEntries(folder: string): Entry[] {
  const names = ["", ...readdirSync(GUEST_FOLDER, { recursive: true, encoding: "utf8" })];
  const built = names.map((name): Entry => {
    const file = path.join(GUEST_FOLDER, name);
    const target = path.posix.join(folder, ...name.split(path.sep));
    return statSync(file).isDirectory()
      ? { name: target, type: "directory", mode: 0o755 }
      : { name: target, mode: 0o644, content: readFileSync(file) };
  });
  return [...built, { name: `${folder}/start.cjs`, mode: 0o644, content: Buffer.from(START_SCRIPT) }];
}

/** Takes entries whose names are absolute paths. */
export async function putEntries(container: Docker.Container, entries: Entry[]): Promise<void> {
  const archive = pack();
  for (const { content, name, ...headers } of entries)
    archive.entry({ ...headers, name: name.slice(1) }, content ?? "");
  archive.finalize();
  await container.putArchive(await buffer(archive), { path: "/" });
}

const MAX_TEXT_BYTES = 4 * 1024 * 1024;

/** A small text file of the container's; undefined if it is missing or anything else. */
export async function readText(container: Docker.Container, file: string): Promise<string | undefined> {
  const archive = await ignoreStatus(container.getArchive({ path: file }));
  if (!archive) return undefined;
  try {
    for await (const entry of archive.pipe(extract())) {
      const { type, size = 0 } = entry.header;
      return type === "file" && size <= MAX_TEXT_BYTES ? (await buffer(entry)).toString() : undefined;
    }
  } finally {
    (archive as NodeJS.ReadableStream & { destroy(): void }).destroy();
  }
  return undefined;
}
