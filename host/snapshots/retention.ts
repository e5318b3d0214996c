import { MIB } from "../../protocol/limits.js";
import type { CleanupResult, Retention } from "../options/snapshots.js";
import { deleteSnapshot, isNeeded, readSnapshots, type SnapshotRecord, sweepSnapshots } from "./catalog.js";
import { transferSharedSize } from "./sizes.js";

const DEFAULTS: Required<Retention> = {
  maxAgeMs: 7 * 24 * 3600 * 1000,
  maxPerComputer: 10,
  maxTotal: 100,
  maxTotalMb: 10 * 1024,
};

export interface Cleanup {
  retention: Retention;
  /** If set, the age and per-computer limits of `retention` apply to this computer only, and others keep their own. */
  computerId?: string;
  /** For the cleanup after a create: the new snapshot. It stays, as do those of computers that turned cleanup off. */
  after?: string;
}

export async function cleanUp(cleanup: Cleanup): Promise<CleanupResult> {
  await sweepSnapshots();
  const { records } = readSnapshots();
  const kept = new Set(cleanup.after ? [cleanup.after] : []);
  for (const { id, pinned, retention, computerId } of records) {
    const askedByOwner = !cleanup.after && (cleanup.computerId ?? computerId) === computerId;
    if (pinned || (retention.cleanup === false && !askedByOwner) || (await isNeeded(id))) kept.add(id);
  }
  const result: CleanupResult = { deleted: [], freedBytes: 0 };
  const now = Date.now();
  for (;;) {
    const record = nextToDelete(records, kept, cleanup, now);
    if (!record) return result;
    const deleted = await deleteSnapshot(record.id, { unlessNeeded: true }).catch((error) => {
      // Another process has deleted or pinned it meanwhile.
      if (error.code !== "NOT_FOUND" && error.code !== "INVALID_ARGUMENT") throw error;
      return error.code === "NOT_FOUND" ? undefined : false;
    });
    if (deleted === false) kept.add(record.id);
    else records.splice(records.indexOf(record), 1);
    if (!deleted) continue;
    result.deleted.push(record.id);
    result.freedBytes += await transferSharedSize(record, records);
  }
}

/** Deletes one snapshot, and moves the size of its shared files to the snapshots that still have them. */
export async function remove(id: string): Promise<void> {
  const { records } = readSnapshots();
  await deleteSnapshot(id);
  const gone = records.find((record) => record.id === id);
  if (gone)
    await transferSharedSize(
      gone,
      records.filter((record) => record !== gone),
    );
}

/** Takes records oldest first. Those in `kept` count towards each limit, but are never chosen. */
function nextToDelete(
  records: SnapshotRecord[],
  kept: Set<string>,
  { retention, computerId }: Cleanup,
  now: number,
): SnapshotRecord | undefined {
  const newestRetention = new Map(records.map((record) => [record.computerId, record.retention]));
  const limit = (name: "maxAgeMs" | "maxPerComputer", { computerId: owner }: SnapshotRecord): number => {
    const given = computerId === undefined || computerId === owner ? retention[name] : undefined;
    return given ?? (computerId === owner ? undefined : newestRetention.get(owner)?.[name]) ?? DEFAULTS[name];
  };
  const { maxTotal = DEFAULTS.maxTotal, maxTotalMb = DEFAULTS.maxTotalMb } = retention;

  const countOf = (owner: string): number => records.filter((record) => record.computerId === owner).length;
  const totalBytes = records.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  const removable = records.filter(({ id }) => !kept.has(id));

  return (
    removable.find((record) => now - Date.parse(record.createdAt) > limit("maxAgeMs", record)) ??
    removable.find((record) => countOf(record.computerId) > limit("maxPerComputer", record)) ??
    (records.length > maxTotal || totalBytes > maxTotalMb * MIB ? removable[0] : undefined)
  );
}
