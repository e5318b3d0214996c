import { existsSync, fstatSync, linkSync, mkdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { checksumOf, copyContents } from "./contents.js";
import { withOpen } from "./files.js";

export const OBJECTS = "objects";

/**
 * A snapshot's file contents, each named by its checksum. What the previous snapshot has too is a hard link to that, so
 * it is stored once, neither snapshot needs the other, and the kernel frees it with the last of them.
 */
export class Store {
  readonly folder: string;
  /** The files that are not shared, and the disk that they take. */
  readonly written: string[] = [];
  bytes = 0;
  readonly #previous: string | undefined;

  constructor(snapshot: string, previous: string | undefined) {
    this.folder = join(snapshot, OBJECTS);
    this.#previous = previous && join(previous, OBJECTS);
    mkdirSync(this.folder, { mode: 0o700 });
  }

  /** Returns the checksum. */
  add(source: number, size: number): string {
    const expected = checksumOf(source, size);
    const file = `${this.folder}/${expected}`;
    if (existsSync(file) || this.#share(expected, size, file)) return expected;
    const checksum = copyContents(source, size, file);
    const stored = `${this.folder}/${checksum}`;
    if (stored !== file) renameSync(file, stored);
    this.written.push(stored);
    this.bytes += statSync(stored).blocks * 512;
    return checksum;
  }

  /** Hard-links the previous snapshot's copy. That is verified each time, or damage would spread to later snapshots. */
  #share(checksum: string, size: number, file: string): boolean {
    const theirs = `${this.#previous}/${checksum}`;
    if (!this.#previous || !existsSync(theirs)) return false;
    try {
      linkSync(theirs, file);
      if (withOpen(file, "r", (kept) => fstatSync(kept).size === size && checksumOf(kept, size) === checksum))
        return true;
    } catch {
      // It has just been deleted, cannot be read, or has as many links as a file may.
    }
    rmSync(file, { force: true });
    return false;
  }
}
