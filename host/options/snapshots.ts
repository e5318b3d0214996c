export const TRIGGERS = ["manual", "run_start", "run_end", "run_boundaries", "every_action"] as const;
export type SnapshotTrigger = (typeof TRIGGERS)[number];

/** When snapshots are removed: by age, then by count, then by size, the oldest first. */
export interface Retention {
  /** Default 7 days. */
  maxAgeMs?: number;
  /** Default 10. */
  maxPerComputer?: number;
  /** Of all computers together. Default 100. */
  maxTotal?: number;
  /** Of all computers together. Default 10,240. */
  maxTotalMb?: number;
}

export interface SnapshotSettings extends Retention {
  /** When snapshots are taken unasked. Default "manual": never. */
  trigger?: SnapshotTrigger;
  /** False keeps this computer's snapshots until `delete` or `cleanup` is called. Default true. */
  cleanup?: boolean;
}

export interface SnapshotOptions {
  description?: string;
  /** A pinned snapshot is never removed. */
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
  /** Restores and forks. */
  restoreCount: number;
  pinned: boolean;
  /** What it does not hold, such as each bind mount. */
  warnings: string[];
  format: number;
  error?: undefined;
}

/** An entry that cannot be read. It can still be deleted. */
export type DamagedSnapshot = { id: string; error: string } & Partial<Omit<SnapshotInfo, "id" | "error">>;

export interface CleanupResult {
  /** Ids, in the order of removal. */
  deleted: string[];
  freedBytes: number;
}

/** What a computer's owner does for `computer.snapshots`. */
export interface SnapshotBackend {
  create(options: SnapshotOptions & Partial<Pick<SnapshotInfo, "trigger" | "task">>): Promise<SnapshotInfo>;
  restore(id: string): Promise<void>;
  readonly settings: SnapshotSettings;
}
