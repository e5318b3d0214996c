// Works through a folder a batch at a time. One file request for each entry at once, as `fs.rm` makes, takes several
// kilobytes each, which in a large folder is more memory than a computer may have.
import fs from "node:fs/promises";
import { errnoOf } from "../common/errors.js";

const BATCH_SIZE = 64;

/** The paths in a folder, sorted, in batches. They are bytes, so that a name that is not UTF-8 is still found. */
export async function entriesOf(folder: string | Buffer): Promise<Iterable<Buffer[]>> {
  const prefix = Buffer.from(folder).toString("latin1").replace(/\/?$/, "/");
  const names = (await fs.readdir(folder, "latin1")).sort();
  return (function* () {
    for (let start = 0; start < names.length; start += BATCH_SIZE) {
      yield names.slice(start, start + BATCH_SIZE).map((name) => Buffer.from(prefix + name, "latin1"));
    }
  })();
}

/** Removes a file, a link or a whole folder. What is already gone is not an error. */
export async function removeTree(path: string | Buffer): Promise<void> {
  if (!(await unlinkUnlessFolder(path))) await removeFolder(path);
}

async function removeFolder(folder: string | Buffer): Promise<void> {
  for (const batch of (await entriesOf(folder).catch(ignoreMissing)) ?? []) {
    const removed = await Promise.all(batch.map(unlinkUnlessFolder));
    for (const [index, path] of batch.entries()) if (!removed[index]) await removeFolder(path);
  }
  await fs.rmdir(folder).catch(ignoreMissing);
}

/** Returns false for a folder, which is left in place. */
async function unlinkUnlessFolder(path: string | Buffer): Promise<boolean> {
  try {
    await fs.unlink(path);
  } catch (error) {
    if ((await fs.lstat(path).catch(() => undefined))?.isDirectory()) return false;
    ignoreMissing(error);
  }
  return true;
}

function ignoreMissing(error: unknown): undefined {
  if (errnoOf(error) !== "ENOENT") throw error;
}
