import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { count } from "../../protocol/messages.js";

export const TRIGGERS = ["manual", "run_start", "run_end", "run_boundaries", "every_action"] as const;
export type SnapshotTrigger = (typeof TRIGGERS)[number];

/** When snapshots are removed: by age, then by count, then by size, the oldest first. */
export interface Retention {
  /** How long a snapshot is kept. Default 604,800,000 (7 days). */
  maxAgeMs?: number;
  /** How many snapshots each computer keeps. Default 10. */
  maxPerComputer?: number;
  /** How many snapshots all computers together keep. Default 100. */
  maxTotal?: number;
  /** The size of all computers' snapshots together, in MiB. Default 10,240. */
  maxTotalMb?: number;
}

export interface SnapshotSettings extends Retention {
  /** When snapshots are taken automatically. Default "manual", which is never. */
  trigger?: SnapshotTrigger;
  /**
   * Applies the retention after each snapshot. If false, this computer's stay until `delete` or `cleanup`. Default
   * true.
   */
  cleanup?: boolean;
}

const positive = v.pipe(v.number(), v.gtValue(0), v.finite());
export const retentionEntries = { maxAgeMs: positive, maxPerComputer: count, maxTotal: count, maxTotalMb: positive };
export const snapshotSettings = optionsOf({ trigger: v.picklist(TRIGGERS), cleanup: v.boolean(), ...retentionEntries });

export interface SnapshotOptions {
  /** A note to recognise the snapshot by. Default "". */
  description?: string;
  /** A pinned snapshot cannot be deleted or cleaned up until it is unpinned. Default false. */
  pinned?: boolean;
}

export interface SnapshotInfo {
  id: string;
  createdAt: Date;
  description: string;
  /** What took it: "manual", "run_start", "run_end" or "every_action". */
  trigger: SnapshotTrigger;
  /** The `computer.task` that it was taken in. */
  task?: string;
  computerId: string;
  computerName?: string;
  provider: string;
  /** What it adds to the disk. It grows when an earlier snapshot, whose files it shares, is deleted. */
  sizeBytes: number;
  /** The snapshot that the computer had last taken, or been restored or forked from. */
  parent?: string;
  /** How many times it has been restored or forked. */
  restoreCount: number;
  pinned: boolean;
  /** A sentence for each thing that it does not contain, such as a bind mount. */
  warnings: string[];
  /** The version of its stored format. */
  format: number;
  error?: undefined;
}

/** An entry that cannot be read. It can still be deleted. */
export type DamagedSnapshot = { id: string; error: string } & Partial<Omit<SnapshotInfo, "id" | "error">>;

export interface CleanupResult {
  /** The ids of the deleted snapshots, in the order of deletion. */
  deleted: string[];
  freedBytes: number;
}

/** What a computer's owner does for `computer.snapshots`. */
export interface SnapshotBackend {
  create(options: SnapshotOptions & Partial<Pick<SnapshotInfo, "trigger" | "task">>): Promise<SnapshotInfo>;
  restore(id: string): Promise<void>;
  readonly settings: SnapshotSettings;
}
