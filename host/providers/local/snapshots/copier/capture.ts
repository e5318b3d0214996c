// Reads a guest's folders. Each name is opened once, from its folder's descriptor and without following a symlink, and
// all else goes through that descriptor. So a guest that is not paused cannot turn the copy to a file of the host's.
import {
  type BigIntStats,
  chmodSync,
  closeSync,
  constants,
  fstatSync,
  openSync,
  readdirSync,
  readlinkSync,
} from "node:fs";
import { errnoOf, SandboxError } from "../../../../../common/errors.js";
import { inside, pathOf } from "./files.js";
import { type Capture, checkHost } from "./job.js";
import { type Entry, type Kind, writeManifest } from "./manifest.js";
import { Store } from "./store.js";

/** Linux's flag for a descriptor that only names a file: it needs no permission, and does not open a FIFO. */
const O_PATH = 0o10000000;
const MAX_DEPTH = 2_000;
/** Node cannot seek past a hole, so each is read, while the guest waits. */
const MAX_HOLES_GIB = 100;

export function capture({ roots, snapshot, previous }: Capture): { bytes: number; store: Store } {
  const store = new Store(snapshot, previous);
  const manifestBytes = writeManifest(snapshot, (add) => {
    const walk = new Walk(store, add);
    for (const [name, path] of Object.entries(roots)) walk.visit(path, name, 0);
  });
  return { bytes: store.bytes + manifestBytes, store };
}

class Walk {
  readonly #inodes = new Map<bigint, number>();
  #holeBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly add: (entry: Entry) => void,
  ) {}

  visit(path: string | Buffer, name: string, depth: number): void {
    checkHost();
    if (depth > MAX_DEPTH)
      throw new SandboxError(
        "LIMIT_EXCEEDED",
        `the computer's folders nest more than ${MAX_DEPTH} deep. Remove those.`,
      );
    const open = () => openSync(path, O_PATH | constants.O_NOFOLLOW);
    const handle = depth === 0 ? open() : unlessGone(open);
    if (handle === undefined) return;
    let modeToPutBack: number | undefined;
    try {
      const stats = fstatSync(handle, { bigint: true });
      const mode = Number(stats.mode) & 0o7777;
      const needed = stats.isDirectory() ? 0o500 : stats.isFile() ? 0o400 : 0;
      if ((mode & needed) !== needed && process.geteuid?.() !== 0) {
        chmodSync(pathOf(handle), mode | needed);
        modeToPutBack = mode;
      }
      const known = this.#inodes.get(stats.ino);
      const kind: Kind | undefined = known === undefined ? this.#read(handle, path, stats) : { type: "link" };
      if (!kind) return;
      if (known === undefined && stats.nlink > 1 && !stats.isDirectory())
        this.#inodes.set(stats.ino, this.#inodes.size);
      const [atime, mtime] = [Number(stats.atimeNs / 1000n), Number(stats.mtimeNs / 1000n)];
      this.add({ depth, name, ...kind, mode, atime, mtime, inode: this.#inodes.get(stats.ino) });
      if (kind.type !== "folder") return;
      for (const child of unlessGone(() => readdirSync(pathOf(handle), "latin1")) ?? []) {
        this.visit(inside(handle, child), child, depth + 1);
      }
    } finally {
      if (modeToPutBack !== undefined) chmodSync(pathOf(handle), modeToPutBack);
      closeSync(handle);
    }
  }

  /** Returns undefined for a socket, which is nothing without its process. */
  #read(handle: number, path: string | Buffer, stats: BigIntStats): Kind | undefined {
    if (stats.isDirectory()) return { type: "folder" };
    if (stats.isFIFO()) return { type: "fifo" };
    if (stats.isSymbolicLink()) {
      const target = unlessGone(() => readlinkSync(path, "latin1"));
      return target === undefined ? undefined : { type: "symlink", target };
    }
    if (!stats.isFile()) return undefined;
    const size = Number(stats.size);
    this.#holeBytes += Math.max(0, size - Number(stats.blocks) * 512);
    if (this.#holeBytes > MAX_HOLES_GIB * 2 ** 30) {
      throw new SandboxError(
        "LIMIT_EXCEEDED",
        `the computer's sparse files have more than ${MAX_HOLES_GIB} GiB of holes. Remove the largest.`,
      );
    }
    const source = openSync(pathOf(handle), "r");
    try {
      return { type: "file", size, checksum: this.store.add(source, size) };
    } finally {
      closeSync(source);
    }
  }
}

/** Returns undefined if the name has gone since it was listed, or is no longer a symlink. */
function unlessGone<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "EINVAL") return undefined;
    throw error;
  }
}
