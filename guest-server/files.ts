import { constants, type Stats } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { errnoOf, messageOf, SandboxError } from "../common/errors.js";
import { formatBytes, MAX_VALUE_BYTES, PIECE_BYTES } from "../protocol/limits.js";
import { LaneId } from "../protocol/link/frames.js";
import type { Handlers, Result } from "../protocol/link/peer.js";
import type { GuestMethods } from "../protocol/messages.js";
import { entriesOf, removeTree } from "./large-folders.js";
import type { Paths } from "./processes/setup.js";
import { openFile, writeFile } from "./write-file.js";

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

    writeFile: (params, channel) =>
      writeFile(paths.resolve(params.path), params, () => channel.lane(LaneId.bytes).readable(), channel.signal),

    async listFiles(params, channel) {
      const folder = paths.resolve(params.path);
      const lane = channel.lane(LaneId.bytes);
      let separator = "";
      lane.write(Buffer.from("["));
      for (const batch of await entriesOf(folder)) {
        channel.signal.throwIfAborted();
        const found = await Promise.all(batch.map((file) => fs.lstat(file).catch(() => undefined)));
        const entries = found.flatMap((stats, index) => (stats ? [describe(String(batch[index]), stats)] : []));
        if (entries.length === 0) continue;
        await lane.writeAll(Buffer.from(separator + JSON.stringify(entries).slice(1, -1)));
        separator = ",";
      }
      lane.write(Buffer.from("]"));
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
      if (!(await fs.lstat(file)).isDirectory()) await fs.unlink(file);
      else if (recursive) await removeTree(file);
      else await fs.rmdir(file);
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
