// Writes a file so that a failure, such as a full disk or an abort, leaves the old content.
import { constants, type Stats } from "node:fs";
import fs from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { addAbortSignal, type Readable } from "node:stream";
import { errnoOf, SandboxError } from "../common/errors.js";
import { replaceFile } from "../common/replace-file.js";
import { PIECE_BYTES } from "../protocol/limits.js";

type Content = AsyncIterable<Buffer>;

export async function writeFile(
  given: string,
  { mode, append }: { mode?: number; append: boolean },
  input: () => Readable,
  signal: AbortSignal,
): Promise<void> {
  const file = await followLinks(given);
  await fs.mkdir(path.dirname(file), { recursive: true });
  const existing = await fs.stat(file).catch(() => undefined);
  const write = async (target: string, flags: number, wantedMode: number | undefined, copy: typeof overwrite) => {
    const handle = await openFile(target, constants.O_WRONLY | constants.O_CREAT | flags);
    try {
      if (wantedMode !== undefined) await handle.chmod(wantedMode);
      await copy(handle, addAbortSignal(signal, input()));
    } finally {
      await handle.close();
    }
  };
  if (append) await write(file, constants.O_APPEND, mode, addToEnd);
  else if (existing && !(await canBeReplaced(file, existing))) await write(file, 0, mode, overwrite);
  else await replaceFile(file, (temporary) => write(temporary, constants.O_EXCL, mode ?? existing?.mode, fs.writeFile));
}

/** After a failure it removes what it added, unless another writer has added to the file too. */
async function addToEnd(handle: fs.FileHandle, content: Content): Promise<void> {
  const { size } = await handle.stat();
  let added = 0;
  try {
    for await (const chunk of content) {
      for (let done = 0; done < chunk.length; ) {
        const { bytesWritten } = await handle.write(chunk, done);
        done += bytesWritten;
        added += bytesWritten;
      }
    }
  } catch (error) {
    if ((await handle.stat()).size === size + added) await handle.truncate(size);
    throw error;
  }
}

/**
 * For a file that a rename cannot replace. All the content is received first. Then the part beyond the old end is
 * written, which takes the space that is needed, and only then is any old byte overwritten.
 */
async function overwrite(handle: fs.FileHandle, content: Content): Promise<void> {
  const stagedPath = path.join(tmpdir(), `.sandcall-${crypto.randomUUID()}`);
  const staged = await fs.open(stagedPath, "wx+", 0o600);
  try {
    await fs.unlink(stagedPath);
    await fs.writeFile(staged, content);
    const [{ size: oldSize }, { size }] = await Promise.all([handle.stat(), staged.stat()]);
    await copyRange(staged, handle, oldSize, size).catch(async (error) => {
      await handle.truncate(oldSize);
      throw error;
    });
    await copyRange(staged, handle, 0, Math.min(oldSize, size));
    if (size < oldSize) await handle.truncate(size);
  } finally {
    await staged.close();
  }
}

async function copyRange(from: fs.FileHandle, to: fs.FileHandle, start: number, end: number): Promise<void> {
  const buffer = Buffer.allocUnsafe(PIECE_BYTES);
  for (let position = start; position < end; ) {
    const { bytesRead } = await from.read(buffer, 0, Math.min(buffer.length, end - position), position);
    position += (await to.write(buffer, 0, bytesRead, position)).bytesWritten;
  }
}

/** Returns the path that a write to `file` goes to, even through a symlink whose target does not exist yet. */
async function followLinks(file: string): Promise<string> {
  try {
    return await fs.realpath(file);
  } catch (error) {
    if (errnoOf(error) !== "ENOENT") throw error;
    const link = await fs.readlink(file).catch(() => undefined);
    if (link === undefined) return file;
    // Not normalised, so that the kernel reads any ".." and reports a loop.
    return followLinks(path.isAbsolute(link) ? link : `${path.dirname(file)}/${link}`);
  }
}

/** Opening a pipe would block one of the server's few file threads for good, so only regular files are opened. */
export async function openFile(file: string, flags: number): Promise<fs.FileHandle> {
  const wrongType = (what: string): SandboxError => new SandboxError("INVALID_ARGUMENT", `${file} is ${what}.`);
  const handle = await fs.open(file, flags | constants.O_NONBLOCK).catch((error) => {
    throw errnoOf(error) === "ENXIO" ? wrongType("not a regular file") : error;
  });
  const stats = await handle.stat();
  if (stats.isFile()) return handle;
  await handle.close();
  throw wrongType(stats.isDirectory() ? "a folder" : "not a regular file");
}

/** False for a file that a rename would not simply update: one that is read-only, mounted, or in a read-only folder. */
async function canBeReplaced(file: string, stats: Stats): Promise<boolean> {
  try {
    await Promise.all([fs.access(file, constants.W_OK), fs.access(path.dirname(file), constants.W_OK)]);
    const mounts = await fs.readFile("/proc/self/mounts", "utf8").catch(() => "");
    return stats.isFile() && !mounts.includes(` ${file.replaceAll(" ", "\\040")} `);
  } catch {
    return false;
  }
}
