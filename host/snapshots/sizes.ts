// A snapshot may hard-link the files that an earlier one has, and its size leaves those out. When the earlier one is
// deleted they stay on the disk, so they must be counted again, or the limit on size would soon have no effect.
import { lstat, readdir } from "node:fs/promises";
import path from "node:path";
import { contentsOf, type SnapshotRecord, updateSnapshot } from "./catalog.js";

/**
 * Raises the sizes of the `remaining` snapshots (oldest first) that share files with `deleted`. Returns the bytes
 * freed.
 */
export async function transferSharedSize(deleted: SnapshotRecord, remaining: SnapshotRecord[]): Promise<number> {
  const own = remaining.filter(({ computerId }) => computerId === deleted.computerId);
  const next = own.find(({ createdAt }) => createdAt > deleted.createdAt);
  let transferred = 0;
  for (const successor of remaining.filter((record) => record === next || record.parent === deleted.id)) {
    const earlier = remaining.filter(({ id }) => id === successor.parent || id === deleted.parent);
    earlier.push(...own.filter(({ createdAt }) => createdAt < deleted.createdAt).slice(-1));
    try {
      const files = await filesOf(successor);
      for (const record of new Set(earlier)) for (const inode of (await filesOf(record)).keys()) files.delete(inode);
      const measured = [...files.values()].reduce((sum, bytes) => sum + bytes, 0);
      // A provider may keep more outside the folder, so the measure never lowers a size.
      const more = Math.min(measured - successor.sizeBytes, deleted.sizeBytes);
      if (more <= 0) continue;
      successor.sizeBytes += more;
      transferred += more;
      await updateSnapshot(successor.id, (record) => Object.assign(record, { sizeBytes: successor.sizeBytes }));
    } catch {
      // It is being deleted too, or the disk is full. The deletion has succeeded all the same.
    }
  }
  return Math.max(0, deleted.sizeBytes - transferred);
}

/** The disk that each file takes, by inode. */
async function filesOf(record: SnapshotRecord): Promise<Map<bigint, number>> {
  const { folder } = contentsOf(record);
  const names = await readdir(folder, { recursive: true });
  const all = await Promise.all(names.map((name) => lstat(path.join(folder, name), { bigint: true })));
  return new Map(all.filter((stats) => stats.isFile()).map(({ ino, blocks }) => [ino, Number(blocks) * 512]));
}
