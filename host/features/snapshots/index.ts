import * as v from "valibot";
import { SandboxError, toSandboxError } from "../../../common/errors.js";
import { optionsOf } from "../../../common/schemas.js";
import { validate } from "../../../common/validate.js";
import type { Computer } from "../../computer/computer.js";
import type { Client } from "../../link/client.js";
import { retentionEntries, type StartOptions } from "../../options/index.js";
import type {
  CleanupResult,
  DamagedSnapshot,
  Retention,
  SnapshotBackend,
  SnapshotInfo,
  SnapshotOptions,
} from "../../options/snapshots.js";
import { currentTask } from "../task.js";

const createOptions = optionsOf({ description: v.pipe(v.string(), v.maxLength(10_000)), pinned: v.boolean() });
const listOptions = optionsOf({ all: v.boolean() });
const cleanupOptions = optionsOf(retentionEntries);

/** Copies of a computer's files and configuration, to go back to or to start from. They outlive the computer. */
export class Snapshots {
  readonly #client: Client;
  readonly #start: (options: StartOptions) => Promise<Computer>;

  /** @internal */
  constructor(client: Client, start: (options: StartOptions) => Promise<Computer>) {
    this.#client = client;
    this.#start = start;
  }

  /** Processes and bind mounts are not kept. */
  create(options: SnapshotOptions = {}): Promise<SnapshotInfo> {
    return this.#run("create", { ...options }, () => {
      const checked = validate(createOptions, options, "snapshots.create options");
      return this.#backend().create({ ...checked, task: currentTask(this.#client)?.name });
    });
  }

  /** This computer's, or with `all` every computer's, oldest first. Damaged entries come last, each with its `error`. */
  list(options: { all?: boolean } = {}): Promise<(SnapshotInfo | DamagedSnapshot)[]> {
    return coded(async () => {
      const { all } = validate(listOptions, options, "snapshots.list options");
      const { infoOf, readSnapshots } = await import("../../snapshots/catalog.js");
      const { records, damaged } = readSnapshots();
      return [
        ...records.filter(({ computerId }) => all || computerId === this.#client.backing.id).map(infoOf),
        ...damaged,
      ];
    });
  }

  /** Puts this computer back. Its processes end, and calls in flight fail. If it fails, nothing has changed, unless the error says so. */
  restore(id: string): Promise<void> {
    return this.#run("restore", { id }, () => this.#backend().restore(checkId(id)));
  }

  /** Starts an independent computer. `options` go over the snapshot's configuration. */
  fork(id: string, options: Omit<StartOptions, "snapshot"> = {}): Promise<Computer> {
    return this.#run("fork", { id }, () => this.#start({ ...options, snapshot: checkId(id) }));
  }

  /** Computers that were forked from it live on. A pinned snapshot is refused. */
  delete(id: string): Promise<void> {
    return coded(async () => (await import("../../snapshots/retention.js")).remove(checkId(id)));
  }

  pin(id: string): Promise<void> {
    return setPinned(id, true);
  }

  unpin(id: string): Promise<void> {
    return setPinned(id, false);
  }

  /** Applies the retention now, with `options` over the computer's own. */
  cleanup(options: Retention = {}): Promise<CleanupResult> {
    return coded(async () => {
      const { id, snapshots } = this.#client.backing;
      const retention = { ...snapshots?.settings, ...validate(cleanupOptions, options, "snapshots.cleanup options") };
      return (await import("../../snapshots/retention.js")).cleanUp({ retention, computerId: id });
    });
  }

  #run<Result>(method: string, inputs: object, work: () => Promise<Result>): Promise<Result> {
    return this.#client.runAction({ kind: `snapshots.${method}`, inputs: () => inputs, readOnly: true }, () =>
      coded(work),
    );
  }

  #backend(): SnapshotBackend {
    const { snapshots } = this.#client.backing;
    if (snapshots) return snapshots;
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "Only a computer that sandcall started has snapshots, not one that was attached to, or connected to by its URL.",
    );
  }
}

function checkId(id: string): string {
  return validate(v.string("expected a snapshot's id, such as snapshot.id"), id, "snapshot id");
}

function setPinned(id: string, pinned: boolean): Promise<void> {
  return coded(async () => {
    await (await import("../../snapshots/catalog.js")).updateSnapshot(checkId(id), (record) =>
      Object.assign(record, { pinned }),
    );
  });
}

async function coded<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw toSandboxError(error);
  }
}
