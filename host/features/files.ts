import * as v from "valibot";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { abortSignal, optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { formatBytes, MAX_VALUE_BYTES } from "../../protocol/limits.js";
import type { Channel } from "../../protocol/link/channel.js";
import { LaneId } from "../../protocol/link/frames.js";
import type { Lane } from "../../protocol/link/lane.js";
import { fileList, guestPath } from "../../protocol/messages.js";
import { decodeValue } from "../../protocol/values/decode.js";
import { Mode, VALUE_PREFIX_BYTES } from "../../protocol/values/format.js";
import type { Client } from "../link/client.js";
import type { Connection } from "../link/connection.js";

export interface FileInfo {
  name: string;
  /** Absolute, in the computer. */
  path: string;
  type: "file" | "directory" | "symlink" | "other";
  sizeBytes: number;
  /** The permission bits. */
  mode: number;
  /** Milliseconds since the epoch. */
  modifiedMs: number;
}

export interface TransferOptions {
  signal?: AbortSignal;
}

export interface ReadOptions extends TransferOptions {
  /** Where to start. Default 0. */
  offsetBytes?: number;
  /** The most to read. Default: to the end. */
  lengthBytes?: number;
}

export interface WriteOptions extends TransferOptions {
  /** Permission bits, such as 0o755. */
  mode?: number;
  append?: boolean;
}

const CHANGES = ["write", "mkdir", "remove", "upload"];

const MAX_CHUNKS = 200_000;

const size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const transferOptions = optionsOf({ signal: abortSignal });
const readOptions = optionsOf({ signal: abortSignal, offsetBytes: size, lengthBytes: size });
const writeOptions = optionsOf({ signal: abortSignal, mode: v.pipe(size, v.maxValue(0o7777)), append: v.boolean() });
const removeOptions = optionsOf({ recursive: v.boolean() });
const content = v.union([v.string(), v.instance(Uint8Array)], "expected a string, a Buffer or a Uint8Array");

/** The computer's files. A relative path, or one that starts with `~`, is read from its home folder. */
export class Files {
  readonly #client: Client;

  /** @internal */
  constructor(client: Client) {
    this.#client = client;
  }

  /** Reads up to 384 MiB into memory. `download` has no limit. */
  read(path: string, options: ReadOptions = {}): Promise<Buffer> {
    return this.#run("read", { path }, ({ peer }) => {
      const { signal, offsetBytes, lengthBytes } = validate(readOptions, options, "read options");
      return collect(peer.open("readFile", { ...at(path), offsetBytes, lengthBytes }, { signal }));
    });
  }

  /** Reads UTF-8. */
  async readText(path: string, options?: ReadOptions): Promise<string> {
    return (await this.read(path, options)).toString();
  }

  /** Makes missing parent folders. A write that fails leaves the old file as it was. */
  write(path: string, data: string | Uint8Array, options: WriteOptions = {}): Promise<void> {
    return this.#run("write", { path, data }, ({ peer }) => {
      const { signal, mode, append = false } = validate(writeOptions, options, "write options");
      const bytes = Buffer.from(validate(content, data, "the data to write"));
      return transfer(peer.open("writeFile", { ...at(path), mode, append }, { signal }), async (lane) => {
        await lane.writeAll(bytes);
        lane.end();
      });
    });
  }

  /** A folder's entries, sorted by name. Links are listed as links. */
  list(path = "."): Promise<FileInfo[]> {
    return this.#run("list", { path }, async ({ peer }) => {
      const json = await collect(peer.open("listFiles", at(path)));
      // As a plain value, whose decoder refuses what would not fit in the heap.
      const prefix = Buffer.alloc(VALUE_PREFIX_BYTES, Mode.plain);
      prefix.writeUInt32LE(json.length, 1);
      return validate(fileList, decodeValue(Buffer.concat([prefix, json])), "the guest's listing");
    });
  }

  /** Follows a link, unless it leads nowhere. */
  stat(path: string): Promise<FileInfo> {
    return this.#run("stat", { path }, ({ peer }) => peer.request("statFile", at(path)));
  }

  exists(path: string): Promise<boolean> {
    return this.#run("exists", { path }, async ({ peer }) => {
      try {
        await peer.request("statFile", at(path));
        return true;
      } catch (error) {
        if (error instanceof SandboxError && error.code === "NOT_FOUND") return false;
        throw error;
      }
    });
  }

  /** Makes missing parents too. A folder that is already there is fine. */
  mkdir(path: string): Promise<void> {
    return this.#run("mkdir", { path }, ({ peer }) => peer.request("makeFolder", at(path)));
  }

  /** Removes a file, a link, or a folder with all that it holds; with `recursive: false`, only an empty folder. */
  remove(path: string, options: { recursive?: boolean } = {}): Promise<void> {
    return this.#run("remove", { path }, ({ peer }) => {
      const { recursive = true } = validate(removeOptions, options, "remove options");
      return peer.request("removeFile", { ...at(path), recursive });
    });
  }

  /** Streams a host file or folder to `path`, which becomes its copy. A folder is merged into one that is there. */
  upload(hostPath: string, path: string, options: TransferOptions = {}): Promise<void> {
    return this.#run("upload", { hostPath, path }, async ({ peer }) => {
      const { pack } = await import("../../protocol/archive.js");
      const source = at(hostPath).path;
      const request = peer.open("upload", at(path), validate(transferOptions, options, "upload options"));
      return transfer(request, (lane) => pack(source, lane.writable()));
    });
  }

  /** The reverse of `upload`. It writes nothing outside `hostPath`; links arrive as links, and are never followed. */
  download(path: string, hostPath: string, options: TransferOptions = {}): Promise<void> {
    return this.#run("download", { path, hostPath }, async ({ peer }) => {
      const { unpack } = await import("../../protocol/archive.js");
      const target = at(hostPath).path;
      const request = peer.open("download", at(path), validate(transferOptions, options, "download options"));
      return transfer(request, (lane) => unpack(lane.readable(), target));
    });
  }

  #run<Result>(method: string, inputs: object, work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.#client.runAction(
      { kind: `files.${method}`, inputs: () => inputs, readOnly: !CHANGES.includes(method) },
      () => this.#client.withConnection(work),
    );
  }
}

type Transfer = { channel: Channel; reply: Promise<unknown>; cancel(reason: SandboxError): void };

function at(path: string): { path: string } {
  return { path: validate(guestPath, path, "path") };
}

/** Runs the host's half of a transfer. Whichever half fails first stops the other, and its error is the one reported. */
async function transfer({ channel, reply, cancel }: Transfer, work: (lane: Lane) => Promise<void>): Promise<void> {
  const working = work(channel.lane(LaneId.bytes));
  working.catch((error) => cancel(toSandboxError(error)));
  const [guestHalf, hostHalf] = await Promise.allSettled([reply, working]);
  for (const half of [guestHalf, hostHalf]) if (half.status === "rejected") throw half.reason;
}

async function collect({ channel, reply, cancel }: Transfer): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let total = 0;
  channel.lane(LaneId.bytes).listen((chunk) => {
    total += chunk.length;
    // Each chunk costs memory, however short it is. A real file comes in a few thousand at most.
    if (chunks.length >= MAX_CHUNKS) total = Number.POSITIVE_INFINITY;
    if (total <= MAX_VALUE_BYTES) chunks.push(chunk);
    else
      cancel(
        new SandboxError("LIMIT_EXCEEDED", `The file is over ${formatBytes(MAX_VALUE_BYTES)}. Use files.download.`),
      );
  });
  await reply;
  return Buffer.concat(chunks);
}
