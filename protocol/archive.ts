// Folders are transferred as tar streams. The stream is untrusted: unpacking writes only inside its target.
import { isUtf8 } from "node:buffer";
import { constants, type Stats } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import tar from "tar-stream";
import { errnoOf, SandboxError } from "../common/errors.js";
import { replaceFile } from "../common/replace-file.js";
import { PIECE_BYTES } from "./limits.js";

/** The name of the entry for the file or folder that was asked for. */
const ROOT = ".";
/** Leaves out setuid, setgid and sticky. */
const PERMISSIONS = 0o777;
const GONE = ["ENOENT", "ENOTDIR"];

/**
 * Writes a file, or a folder with all that it holds. Links inside stay links. Sockets, pipes, devices and whatever
 * is deleted before its turn are left out.
 */
export async function pack(source: string, output: Writable): Promise<void> {
  const archive = tar.pack();
  // Each entry is awaited, so that a slow reader does not make them pile up in memory.
  const addEntry = (header: Parameters<typeof archive.entry>[0], content = Buffer.alloc(0)): Promise<void> =>
    new Promise((resolve, reject) => archive.entry(header, content, (error) => (error ? reject(error) : resolve())));
  const add = async (name: string, stats: Stats): Promise<void> => {
    const file = path.join(source, name);
    const header = { name, mode: stats.mode & PERMISSIONS, mtime: stats.mtime };
    if (stats.isSymbolicLink()) await addEntry({ ...header, type: "symlink", linkname: await fs.readlink(file) });
    else if (stats.isDirectory()) {
      const children = await namesIn(file);
      await addEntry({ ...header, type: "directory" });
      for (const child of children) {
        try {
          await add(path.posix.join(name, child), await fs.lstat(path.join(file, child)));
        } catch (error) {
          if (!GONE.includes(errnoOf(error) ?? "")) throw error;
        }
      }
    } else if (stats.isFile() && stats.size === 0) await addEntry(header);
    else if (stats.isFile()) {
      // The file is opened before its header is written, since a header cannot be taken back.
      const handle = await fs.open(file, constants.O_RDONLY | constants.O_NONBLOCK);
      try {
        const { size } = await handle.stat();
        if (size <= PIECE_BYTES) {
          const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(size), 0, size, 0);
          await addEntry(header, buffer.subarray(0, bytesRead));
        } else await pipeline(piecesOf(handle, size, file), archive.entry({ ...header, size }));
      } finally {
        await handle.close();
      }
    }
  };
  const root = await fs.stat(source);
  if (!root.isFile() && !root.isDirectory()) {
    throw new SandboxError("INVALID_ARGUMENT", `${source} is neither a file nor a folder.`);
  }
  try {
    await Promise.all([add(ROOT, root).then(() => archive.finalize()), pipeline(archive, output)]);
  } finally {
    archive.destroy();
  }
}

async function* piecesOf(handle: fs.FileHandle, size: number, file: string): AsyncGenerator<Buffer> {
  for (let position = 0; position < size; ) {
    const length = Math.min(PIECE_BYTES, size - position);
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
    if (bytesRead === 0) {
      throw new SandboxError("UNAVAILABLE", `${file} shrank while it was copied. Copy it when nothing writes to it.`);
    }
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

async function namesIn(folder: string): Promise<string[]> {
  // Latin-1 keeps every byte, in a fraction of the memory that a Buffer for each name would take.
  const names = await fs.readdir(folder, "latin1");
  const bytesOf = (name: string): Buffer => Buffer.from(name, "latin1");
  const odd = names.find((name) => !isUtf8(bytesOf(name)));
  if (!odd) return names.map((name) => String(bytesOf(name))).sort();
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `The name of ${path.join(folder, String(bytesOf(odd)))} is not UTF-8. Rename it, or copy the folder as one tar file.`,
  );
}

/** Unpacks a file or folder as `target`. A folder is merged into an existing one. */
export async function unpack(input: Readable, target: string): Promise<void> {
  const archive = tar.extract();
  const broken = new AbortController();
  const unpacker = new Unpacker(path.resolve(target), broken.signal);
  const feeding = pipeline(input, archive);
  feeding.catch((error) => broken.abort(error));
  // Awaited first, so that a failure is reported only once the half-written file is gone.
  for await (const entry of archive) await unpacker.add(entry.header, entry as unknown as Readable);
  await feeding;
  await unpacker.finish();
}

class Unpacker {
  readonly #target: string;
  /** The folders that entries may go into, each checked not to be a symlink. A new folder maps to its final mode. */
  readonly #folders = new Map<string, number | undefined>();
  readonly #signal: AbortSignal;
  #started = false;

  constructor(target: string, signal: AbortSignal) {
    this.#signal = signal;
    this.#target = target;
  }

  async add(header: tar.Header, content: Readable): Promise<void> {
    const file = await this.#placeOf(header);
    const mode = (header.mode ?? 0o644) & PERMISSIONS;
    if (header.type === "file") {
      await replaceFile(file, async (temporary) => {
        const handle = await fs.open(temporary, "wx", 0o600);
        await pipeline(content, handle.createWriteStream(), { signal: this.#signal });
        await fs.chmod(temporary, mode);
        if (header.mtime) await fs.utimes(temporary, header.mtime, header.mtime);
      });
      return;
    }
    content.resume();
    if (header.type === "directory") await this.#addFolder(file, mode);
    else if (header.type === "symlink")
      await replaceFile(file, (temporary) => fs.symlink(header.linkname ?? "", temporary));
    else throw refused(header.name, `it is a ${header.type}`);
  }

  async finish(): Promise<void> {
    if (!this.#started) throw refused(ROOT, "the archive is empty");
    for (const [folder, mode] of [...this.#folders].reverse()) if (mode !== undefined) await fs.chmod(folder, mode);
  }

  async #placeOf({ name, type }: tar.Header): Promise<string> {
    if (!this.#started) {
      this.#started = true;
      if (name !== ROOT || type === "symlink") throw refused(name, "it is not the file or folder that was asked for");
      await fs.mkdir(path.dirname(this.#target), { recursive: true });
      return this.#target;
    }
    const file = path.join(this.#target, name);
    const odd = name.split("/").some((part) => part === "" || part === "." || part === "..");
    if (odd || !this.#folders.has(path.dirname(file))) throw refused(name, "it would be written outside the target");
    return file;
  }

  async #addFolder(folder: string, mode: number): Promise<void> {
    // The target itself was named by the caller, so it alone may be reached through a link.
    const existing = await (folder === this.#target ? fs.stat : fs.lstat)(folder).catch(() => undefined);
    if (existing?.isSymbolicLink()) await fs.unlink(folder);
    const reused = existing?.isDirectory() ?? false;
    if (!reused) await fs.mkdir(folder, 0o700);
    if (!this.#folders.has(folder)) this.#folders.set(folder, reused ? undefined : mode);
  }
}

function refused(name: string, why: string): SandboxError {
  return new SandboxError("INVALID_ARGUMENT", `Refused to unpack ${JSON.stringify(name.slice(0, 200))}: ${why}.`);
}
