// A snapshot's list of files: a line of JSON for each, a folder before what it holds. A seal gives its checksum.
import { appendFileSync, existsSync, fstatSync, readFileSync, readSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checksumOf } from "./contents.js";
import { withOpen } from "./files.js";
import { damaged } from "./job.js";

const FORMAT = 1;
const LIST = "manifest.jsonl";
const SEAL = "seal.json";
export const MANIFEST_FILES = [LIST, SEAL];
const BATCH_BYTES = 64 * 1024;

export type Kind =
  | { type: "folder" | "fifo" }
  | { type: "file"; size: number; checksum: string }
  | { type: "symlink"; target: string }
  /** A further name of the earlier entry with the same `inode`. */
  | { type: "link" };

export type Entry = Kind & {
  /** At 0, `name` is that of a root. */
  depth: number;
  name: string;
  mode: number;
  /** In microseconds. */
  atime: number;
  mtime: number;
  /** Set if it has several names. */
  inode?: number;
};

/** Writes all that `list` adds, and returns the manifest's size. */
export function writeManifest(snapshot: string, list: (add: (entry: Entry) => void) => void): number {
  return withOpen(join(snapshot, LIST), "ax+", (file) => {
    let batch = "";
    list((entry) => {
      batch += `${JSON.stringify(entry)}\n`;
      if (batch.length < BATCH_BYTES) return;
      appendFileSync(file, batch, "latin1");
      batch = "";
    });
    appendFileSync(file, batch, "latin1");
    const { size } = fstatSync(file);
    const seal = { format: FORMAT, checksum: checksumOf(file, size) };
    writeFileSync(join(snapshot, SEAL), JSON.stringify(seal), { mode: 0o600 });
    return size;
  });
}

/** Checks the whole manifest before it reports the first entry. */
export function readManifest(snapshot: string, onEntry: (entry: Entry) => void): void {
  const checksum = sealedChecksum(snapshot);
  if (!existsSync(join(snapshot, LIST))) throw damaged(`${LIST} is missing`);
  withOpen(join(snapshot, LIST), "r", (file) => {
    if (checksumOf(file, fstatSync(file).size) !== checksum) throw damaged(`${LIST} does not match its checksum`);
    const batch = Buffer.allocUnsafe(BATCH_BYTES);
    let rest = "";
    for (let count = readSync(file, batch); count > 0; count = readSync(file, batch)) {
      const lines = (rest + batch.toString("latin1", 0, count)).split("\n");
      rest = lines.pop() as string;
      for (const line of lines) onEntry(JSON.parse(line));
    }
  });
}

function sealedChecksum(snapshot: string): unknown {
  let seal: { format: number; checksum: unknown };
  try {
    seal = { ...JSON.parse(readFileSync(join(snapshot, SEAL), "utf8")) };
  } catch {
    throw damaged(`${SEAL} cannot be read`);
  }
  if (seal.format > FORMAT) throw new Error(`a later sandcall wrote it (format ${seal.format}). Upgrade sandcall.`);
  return seal.checksum;
}
