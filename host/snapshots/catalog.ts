// Each snapshot has a folder, snapshots/<id>: its record, and a subfolder, named after its provider, for the contents.
// It exists once the record does. Until then, and again while it is deleted, a marker says that the folder is a
// leftover.
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { didYouMean } from "../../common/did-you-mean.js";
import { errnoOf, messageOf, SandboxError } from "../../common/errors.js";
import { PROVIDER_NAMES, snapshotSettings, startOptions } from "../options/index.js";
import { type DamagedSnapshot, type SnapshotInfo, TRIGGERS } from "../options/snapshots.js";
import { loadProvider } from "../providers/choose.js";
import type { SnapshotContents } from "../providers/provider.js";
import { foldersIn, stateFolder } from "../state/folder.js";
import { isLocked, type Lock, takeSharedLock, tryLock, withLock } from "../state/locks.js";
import { LaterFormatError, readRecord, writeRecord } from "../state/records.js";
import { removeTree } from "../state/remove-tree.js";

const FORMAT = 1;
const RECORD_FILE = "snapshot.json";
const MARKER_FILE = "incomplete";
const ID = /^[0-9a-f]{12}$/;

const snapshotRecord = v.looseObject({
  format: v.literal(FORMAT),
  id: v.string(),
  createdAt: v.pipe(v.string(), v.isoTimestamp()),
  description: v.string(),
  trigger: v.picklist(TRIGGERS),
  task: v.optional(v.string()),
  computerId: v.string(),
  computerName: v.optional(v.string()),
  /** Which of the computer's sets of files it was taken of. Each restore makes a new one. */
  generation: v.string(),
  provider: v.picklist(PROVIDER_NAMES),
  sizeBytes: v.number(),
  parent: v.optional(v.string()),
  restoreCount: v.number(),
  pinned: v.boolean(),
  warnings: v.array(v.string()),
  /** The computer's configuration. It holds the values of `env`, so only the user may read the file. */
  options: startOptions,
  /** That computer's retention, which other computers' cleanups respect. */
  retention: snapshotSettings,
});
export type SnapshotRecord = v.InferOutput<typeof snapshotRecord>;
export type SnapshotFields = Omit<
  v.InferOutput<v.ObjectSchema<typeof snapshotRecord.entries, undefined>>,
  "format" | "id" | "sizeBytes"
>;

export function contentsOf({
  id,
  provider,
  options,
}: Pick<SnapshotRecord, "id" | "provider"> & Partial<Pick<SnapshotRecord, "options">>): SnapshotContents {
  return { id, folder: path.join(folderOf(id), provider), mounts: options?.mounts };
}

/** Adds a snapshot atomically. `capture` writes its contents, and returns their size. */
export function addSnapshot(
  id: string,
  fields: SnapshotFields,
  capture: (contents: SnapshotContents) => Promise<number>,
): Promise<SnapshotRecord> {
  return withLock(`snapshot/${id}`, async () => {
    try {
      const contents = contentsOf({ id, provider: fields.provider });
      mkdirSync(folderOf(id), { recursive: true, mode: 0o700 });
      writeFileSync(path.join(folderOf(id), MARKER_FILE), "");
      mkdirSync(contents.folder, { mode: 0o700 });
      const record: SnapshotRecord = { format: FORMAT, id, sizeBytes: await capture(contents), ...fields };
      writeRecord(path.join(folderOf(id), RECORD_FILE), record);
      rmSync(path.join(folderOf(id), MARKER_FILE));
      return record;
    } catch (error) {
      await removeFolder(id).catch(() => {});
      throw error;
    }
  });
}

export function readSnapshot(id: string): SnapshotRecord {
  const record = ID.test(id) ? readRecord(path.join(folderOf(id), RECORD_FILE), FORMAT, snapshotRecord) : undefined;
  if (record?.id === id) return record;
  if (record || (ID.test(id) && !isLeftover(id))) {
    throw new SandboxError(
      "UNAVAILABLE",
      `${path.join(folderOf(id), RECORD_FILE)} is missing, or is another snapshot's.`,
    );
  }
  const hint =
    didYouMean(
      id,
      foldersIn("snapshots").filter((each) => each !== id),
    ) || " snapshots.list() gives the ids.";
  throw new SandboxError("NOT_FOUND", `There is no snapshot "${id}".${hint}`);
}

/** Oldest first. */
export function readSnapshots(): { records: SnapshotRecord[]; damaged: DamagedSnapshot[] } {
  const records: SnapshotRecord[] = [];
  const damaged: DamagedSnapshot[] = [];
  for (const id of foldersIn("snapshots")) {
    try {
      records.push(readSnapshot(id));
    } catch (error) {
      if (errnoOf(error) !== "NOT_FOUND") damaged.push({ id, error: messageOf(error) });
    }
  }
  records.sort((one, other) => Date.parse(one.createdAt) - Date.parse(other.createdAt));
  return { records, damaged };
}

export function infoOf({ options, retention, generation, createdAt, ...rest }: SnapshotRecord): SnapshotInfo {
  return { ...rest, createdAt: new Date(createdAt) };
}

export function updateSnapshot(id: string, change: (record: SnapshotRecord) => void): Promise<SnapshotRecord> {
  return withLock(`snapshot/${id}`, async () => {
    const record = readSnapshot(id);
    change(record);
    writeRecord(path.join(folderOf(id), RECORD_FILE), record);
    return record;
  });
}

/** Runs `work` while the snapshot cannot be deleted. Any number may read at once. */
export async function withReadLock<Result>(
  id: string,
  work: (record: SnapshotRecord) => Promise<Result>,
): Promise<Result> {
  // A deleter takes its lock and then looks for readers, so one of the two sees the other.
  const reader = await takeSharedLock(`snapshot-readers/${id}`);
  try {
    while (await isLocked(`snapshot-deleter/${id}`)) await sleep(10);
    return await work(readSnapshot(id));
  } finally {
    reader.release();
  }
}

/** Keeps cleanups away from a snapshot, until it is released or this process ends. */
export function dependOn(id: string): Promise<Lock> {
  return takeSharedLock(`snapshot-dependents/${id}`);
}

export async function isNeeded(id: string): Promise<boolean> {
  return (await isLocked(`snapshot-dependents/${id}`)) || isLocked(`snapshot-readers/${id}`);
}

/** Waits for the snapshot's readers. With `unlessNeeded`, returns false instead if it has a reader or a dependent. */
export async function deleteSnapshot(id: string, { unlessNeeded = false } = {}): Promise<boolean> {
  for (;;) {
    const deleted = await withLock(`snapshot/${id}`, async () => {
      checkDeletable(id);
      const deleter = await takeSharedLock(`snapshot-deleter/${id}`);
      try {
        if (await (unlessNeeded ? isNeeded(id) : isLocked(`snapshot-readers/${id}`))) return false;
        // A rename takes no space, so a full disk can still be freed.
        const [record, marker] = [RECORD_FILE, MARKER_FILE].map((name) => path.join(folderOf(id), name)) as [
          string,
          string,
        ];
        if (existsSync(record)) renameSync(record, marker);
        else writeFileSync(marker, "");
      } finally {
        deleter.release();
      }
      await removeFolder(id);
      return true;
    });
    if (deleted || unlessNeeded) return deleted;
    await sleep(50);
  }
}

/** Removes what a create or a delete left when its host was killed. */
export async function sweepSnapshots(): Promise<void> {
  for (const id of foldersIn("snapshots").filter((each) => ID.test(each) && isLeftover(each))) {
    const lock = await tryLock(`snapshot/${id}`);
    if (lock && isLeftover(id)) await removeFolder(id).catch(() => {});
    lock?.release();
  }
}

function checkDeletable(id: string): void {
  let pinned = false;
  try {
    pinned = readSnapshot(id).pinned;
  } catch (error) {
    // A damaged entry can be deleted. One of a later format may hold things that this release would not find.
    if (errnoOf(error) === "NOT_FOUND" || error instanceof LaterFormatError) throw error;
  }
  if (pinned)
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The snapshot "${id}" is pinned. Unpin it first, with snapshots.unpin("${id}").`,
    );
}

function isLeftover(id: string): boolean {
  if (existsSync(path.join(folderOf(id), RECORD_FILE))) return false;
  try {
    const names = readdirSync(folderOf(id));
    return names.length === 0 || (names.includes(MARKER_FILE) && !names.includes(RECORD_FILE));
  } catch (error) {
    // A folder that cannot be read may hold a whole snapshot.
    return errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR";
  }
}

/** The marker is removed last, so that a sweep finishes an interrupted removal. */
async function removeFolder(id: string): Promise<void> {
  for (const provider of PROVIDER_NAMES) {
    const contents = contentsOf({ id, provider });
    if (!existsSync(contents.folder)) continue;
    await (await loadProvider(provider)).snapshots?.remove?.(contents);
    await removeTree(contents.folder);
  }
  await removeTree(folderOf(id));
}

function folderOf(id: string): string {
  return path.join(stateFolder(), "snapshots", id);
}
