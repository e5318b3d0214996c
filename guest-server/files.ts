import { constants, type Stats } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { errnoOf, messageOf, SandboxError } from "../common/errors.js";
import { replaceFile } from "../common/replace-file.js";
import { formatBytes, MAX_VALUE_BYTES, PIECE_BYTES } from "../protocol/limits.js";
import { LaneId } from "../protocol/link/frames.js";
import type { Handlers, Result } from "../protocol/link/peer.js";
import type { GuestMethods } from "../protocol/messages.js";
import type { Paths } from "./processes/setup.js";

type FileMethod =
  "readFile" | "writeFile" | "listFiles" | "statFile" | "makeFolder" | "removeFile" | "upload" | "download";

export function fileHandlers(paths: Paths): Pick<Handlers<GuestMethods>, FileMethod> {
  return {
    async readFile({ offsetBytes: start = 0, lengthBytes = Number.POSITIVE_INFINITY, ...params }, channel) {
      const handle = await openFile(paths.resolve(params.path), constants.O_RDONLY);
      if (lengthBytes === 0) return handle.close();
      if (Math.min((await handle.stat()).size - start, lengthBytes) > MAX_VALUE_BYTES) {
        await handle.close();
        const limit = formatBytes(MAX_VALUE_BYTES);
        throw new SandboxError(
          "LIMIT_EXCEEDED",
          `${params.path} is over ${limit}. Use files.download, or lengthBytes.`,
        );
      }
      const content = handle.createReadStream({ start, end: start + lengthBytes - 1, highWaterMark: PIECE_BYTES });
      await pipeline(content, channel.lane(LaneId.bytes).writable(), { signal: channel.signal });
    },

    async writeFile({ mode, append, ...params }, channel) {
      const file = await followLinks(paths.resolve(params.path));
      await fs.mkdir(path.dirname(file), { recursive: true });
      const existing = await fs.stat(file).catch(() => undefined);
      const write = async (target: string, flags: number): Promise<void> => {
        const handle = await openFile(target, constants.O_WRONLY | constants.O_CREAT | flags);
        const wanted = mode ?? (target === file ? undefined : existing?.mode);
        if (wanted !== undefined) await handle.chmod(wanted);
        await pipeline(channel.lane(LaneId.bytes).readable(), handle.createWriteStream(), { signal: channel.signal });
      };
      if (append) await write(file, constants.O_APPEND);
      else if (existing && !(await canBeReplaced(file, existing))) await write(file, constants.O_TRUNC);
      else await replaceFile(file, (temporary) => write(temporary, constants.O_EXCL));
    },

    async listFiles(params, channel) {
      const folder = paths.resolve(params.path);
      // As bytes, so that an entry whose name is not UTF-8 is still found.
      const names = await fs.readdir(folder, { encoding: "buffer" });
      const entries = await Promise.all(
        names.sort(Buffer.compare).map(async (name) => {
          const stats = await fs.lstat(Buffer.concat([Buffer.from(`${folder}/`), name])).catch(() => undefined);
          return stats ? [describe(path.join(folder, name.toString()), stats)] : [];
        }),
      );
      await channel.lane(LaneId.bytes).writeAll(Buffer.from(JSON.stringify(entries.flat())));
    },

    async statFile(params) {
      const file = paths.resolve(params.path);
      try {
        return describe(file, await fs.stat(file).catch(() => fs.lstat(file)));
      } catch (error) {
        throw errnoOf(error) === "ENOTDIR" ? new SandboxError("NOT_FOUND", messageOf(error)) : error;
      }
    },

    async makeFolder(params) {
      await fs.mkdir(paths.resolve(params.path), { recursive: true });
    },

    async removeFile({ recursive, ...params }) {
      const file = paths.resolve(params.path);
      if (!recursive && (await fs.lstat(file)).isDirectory()) await fs.rmdir(file);
      else await fs.rm(file, { recursive });
    },

    async upload(params, channel) {
      const { unpack } = await import("../protocol/archive.js");
      const input = channel.lane(LaneId.bytes).readable();
      channel.onCancel((reason) => input.destroy(reason));
      await unpack(input, paths.resolve(params.path));
    },

    async download(params, channel) {
      const { pack } = await import("../protocol/archive.js");
      const output = channel.lane(LaneId.bytes).writable();
      channel.onCancel((reason) => output.destroy(reason));
      await pack(paths.resolve(params.path), output);
    },
  };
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
async function openFile(file: string, flags: number): Promise<fs.FileHandle> {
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

function describe(file: string, stats: Stats): Result<GuestMethods["statFile"]> {
  const type = stats.isFile()
    ? "file"
    : stats.isDirectory()
      ? "directory"
      : stats.isSymbolicLink()
        ? "symlink"
        : "other";
  const { size: sizeBytes, mtimeMs: modifiedMs } = stats;
  return { name: path.basename(file), path: file, type, sizeBytes, mode: stats.mode & 0o7777, modifiedMs };
}
