import * as v from "valibot";
import { decodeAs, decodeStrictly, encodingOf, isEncoding } from "../../common/decode-text.js";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { abortSignal, optionsOf } from "../../common/schemas.js";
import { Semaphore } from "../../common/semaphore.js";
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
  /** Its absolute path in the computer. */
  path: string;
  /** "other" is a socket, a pipe or a device. */
  type: "file" | "directory" | "symlink" | "other";
  sizeBytes: number;
  /** The permission bits. */
  mode: number;
  /** When it was last modified, in milliseconds since the epoch. */
  modifiedMs: number;
}

export interface TransferOptions {
  /** Cancels the transfer, which then fails with `ABORTED`. Default: none. */
  signal?: AbortSignal;
}

export interface ReadOptions extends TransferOptions {
  /** Where to start. Default 0. */
  offsetBytes?: number;
  /** The most to read. Default: to the end. */
  lengthBytes?: number;
}

export interface ReadTextOptions extends ReadOptions {
  /**
   * A label that `TextDecoder` knows, such as "windows-1252" or "shift_jis". Bytes that are invalid in it become U+FFFD.
   * Default: UTF-8 or UTF-16, whichever the file is in.
   */
  encoding?: string;
}

export interface WriteOptions extends TransferOptions {
  /** Permission bits, such as 0o755. Default: an existing file keeps its own, and a new one gets 0o666 less the umask. */
  mode?: number;
  /** Add to the end of the file instead of replacing it. Default false. */
  append?: boolean;
}

const WRITING_METHODS = ["write", "mkdir", "remove", "upload"];

const MAX_CHUNKS = 200_000;
/** Each read or write holds a descriptor and up to a megabyte in the guest server, so further ones wait here. */
const MAX_TRANSFERS = 32;

const size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const transferOptions = optionsOf({ signal: abortSignal });
const readEntries = { signal: abortSignal, offsetBytes: size, lengthBytes: size };
const readOptions = optionsOf(readEntries);
const readTextOptions = optionsOf({
  ...readEntries,
  encoding: v.pipe(v.string(), v.check(isEncoding, 'expected an encoding, such as "utf-8" or "windows-1252"')),
});
const writeOptions = optionsOf({ signal: abortSignal, mode: v.pipe(size, v.maxValue(0o7777)), append: v.boolean() });
const removeOptions = optionsOf({ recursive: v.boolean() });
const content = v.union([v.string(), v.instance(Uint8Array)], "expected a string, a Buffer or a Uint8Array");

/** The computer's files. A relative path, or one that starts with `~`, is resolved from its home folder. */
export class Files {
  readonly #client: Client;
  readonly #transfers = new Semaphore(MAX_TRANSFERS);

  /** @internal */
  constructor(client: Client) {
    this.#client = client;
  }

  /** Reads up to 384 MiB into memory. `download` has no limit. */
  read(path: string, options: ReadOptions = {}): Promise<Buffer> {
    return this.#run("read", { path }, ({ peer }) => {
      const { signal, offsetBytes, lengthBytes } = validate(readOptions, options, "read options");
      const params = { ...pathParams(path), offsetBytes, lengthBytes };
      return this.#transfers.run(signal, () => collect(peer.open("readFile", params, { signal })));
    });
  }

  /**
   * Reads a file as UTF-8 or UTF-16 text, without its byte-order mark. Any other encoding fails with
   * `INVALID_ARGUMENT`, unless `encoding` names it.
   */
  async readText(path: string, options: ReadTextOptions = {}): Promise<string> {
    const { encoding, ...range } = validate(readTextOptions, options, "read options");
    const bytes = await this.read(path, range);
    if (encoding) return decodeAs(bytes, encoding);
    // A range may cut a character in two, so invalid bytes in it say nothing of the encoding.
    if (range.offsetBytes) return bytes.toString();
    if (bytes.length === range.lengthBytes) return decodeAs(bytes, encodingOf(bytes));
    return decodeStrictly(bytes, path, 'Name its encoding, as in { encoding: "windows-1252" }, or use files.read.');
  }

  /** Writes a file, and creates missing parent folders. A write that fails leaves the old file as it was. */
  write(path: string, data: string | Uint8Array, options: WriteOptions = {}): Promise<void> {
    return this.#run("write", { path, data }, ({ peer }) => {
      const { signal, mode, append = false } = validate(writeOptions, options, "write options");
      const bytes = Buffer.from(validate(content, data, "the data to write"));
      const params = { ...pathParams(path), mode, append };
      return this.#transfers.run(signal, () =>
        transfer(peer.open("writeFile", params, { signal }), async (lane) => {
          await lane.writeAll(bytes);
          lane.end();
        }),
      );
    });
  }

  /** Lists a folder, by default the home folder, sorted by name. Symbolic links are not followed. */
  list(path = "."): Promise<FileInfo[]> {
    return this.#run("list", { path }, async ({ peer }) => {
      const json = await collect(peer.open("listFiles", pathParams(path)));
      // The listing is untrusted JSON, so it goes through the value decoder, which enforces limits.
      const prefix = Buffer.alloc(VALUE_PREFIX_BYTES, Mode.plain);
      prefix.writeUInt32LE(json.length, 1);
      return validate(fileList, decodeValue(Buffer.concat([prefix, json])), "the guest's listing");
    });
  }

  /** Describes a file or folder. A symbolic link is followed, unless it is broken. */
  stat(path: string): Promise<FileInfo> {
    return this.#run("stat", { path }, ({ peer }) => peer.request("statFile", pathParams(path)));
  }

  /** Returns whether anything is at `path`. A broken symbolic link counts. */
  exists(path: string): Promise<boolean> {
    return this.#run("exists", { path }, async ({ peer }) => {
      try {
        await peer.request("statFile", pathParams(path));
        return true;
      } catch (error) {
        if (error instanceof SandboxError && error.code === "NOT_FOUND") return false;
        throw error;
      }
    });
  }

  /** Creates a folder and its missing parents. It is not an error if the folder exists. */
  mkdir(path: string): Promise<void> {
    return this.#run("mkdir", { path }, ({ peer }) => peer.request("makeFolder", pathParams(path)));
  }

  /** Removes a file, a symbolic link or a folder. */
  remove(
    path: string,
    options: {
      /** Remove a folder with its contents. If false, only an empty folder is removed. Default true. */
      recursive?: boolean;
    } = {},
  ): Promise<void> {
    return this.#run("remove", { path }, ({ peer }) => {
      const { recursive = true } = validate(removeOptions, options, "remove options");
      return peer.request("removeFile", { ...pathParams(path), recursive });
    });
  }

  /** Copies a file or folder from the host to `path`, as a stream. A folder is merged into an existing one. */
  upload(hostPath: string, path: string, options: TransferOptions = {}): Promise<void> {
    return this.#run("upload", { hostPath, path }, async ({ peer }) => {
      const { pack } = await import("../../protocol/archive.js");
      const source = pathParams(hostPath).path;
      const request = peer.open("upload", pathParams(path), validate(transferOptions, options, "upload options"));
      return transfer(request, (lane) => pack(source, lane.writable()));
    });
  }

  /** Copies a file or folder to the host. Nothing is written outside `hostPath`. Symbolic links are copied, never followed. */
  download(path: string, hostPath: string, options: TransferOptions = {}): Promise<void> {
    return this.#run("download", { path, hostPath }, async ({ peer }) => {
      const { unpack } = await import("../../protocol/archive.js");
      const target = pathParams(hostPath).path;
      const request = peer.open("download", pathParams(path), validate(transferOptions, options, "download options"));
      return transfer(request, (lane) => unpack(lane.readable(), target));
    });
  }

  #run<Result>(method: string, inputs: object, work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.#client.runAction(
      { kind: `files.${method}`, inputs: () => inputs, readOnly: !WRITING_METHODS.includes(method) },
      () => this.#client.withConnection(work),
    );
  }
}

type Transfer = { channel: Channel; reply: Promise<unknown>; cancel(reason: SandboxError): void };

function pathParams(path: string): { path: string } {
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
