import * as v from "valibot";
import { SandboxError, toSandboxError } from "../../../common/errors.js";
import { optionsOf } from "../../../common/schemas.js";
import { validate } from "../../../common/validate.js";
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

/**
 * Copies of a computer's files and configuration, to restore or to fork from. They outlive the computer.
 * `Computer` is the type of a fork. It is a parameter because the class of that name is built on this one.
 */
export class Snapshots<Computer> {
  readonly #client: Client;
  readonly #start: (options: StartOptions) => Promise<Computer>;

  /** @internal */
  constructor(client: Client, start: (options: StartOptions) => Promise<Computer>) {
    this.#client = client;
    this.#start = start;
  }

  /** Takes a snapshot of this computer. Processes and bind mounts are not included. */
  create(options: SnapshotOptions = {}): Promise<SnapshotInfo> {
    return this.#run("create", { ...options }, () => {
      const checked = validate(createOptions, options, "snapshots.create options");
      return this.#backend().create({ ...checked, task: currentTask(this.#client)?.name });
    });
  }

  /** Lists snapshots, oldest first. Damaged entries come last, each with its `error`. */
  list(
    options: {
      /** Include the snapshots of every computer. Default false. */
      all?: boolean;
    } = {},
  ): Promise<(SnapshotInfo | DamagedSnapshot)[]> {
    return withErrorCode(async () => {
      const { all } = validate(listOptions, options, "snapshots.list options");
      const { infoOf, readSnapshots } = await import("../../snapshots/catalog.js");
      const { records, damaged } = readSnapshots();
      return [
        ...records.filter(({ computerId }) => all || computerId === this.#client.backend.id).map(infoOf),
        ...damaged,
      ];
    });
  }

  /**
   * Returns this computer to a snapshot. Its processes end, and calls in flight fail.
   * A failed restore changes nothing, unless its error says otherwise.
   */
  restore(id: string): Promise<void> {
    return this.#run("restore", { id }, () => this.#backend().restore(checkId(id)));
  }

  /** Starts an independent computer from a snapshot. Your options override the snapshot's. `env` is merged. */
  fork(id: string, options: Omit<StartOptions, "snapshot"> = {}): Promise<Computer> {
    return this.#run("fork", { id }, () => this.#start({ ...options, snapshot: checkId(id) }));
  }

  /** Deletes a snapshot. Computers that were forked from it keep working. A pinned snapshot is refused. */
  delete(id: string): Promise<void> {
    return withErrorCode(async () => (await import("../../snapshots/retention.js")).remove(checkId(id)));
  }

  /** Protects a snapshot from `delete` and from the retention limits. */
  pin(id: string): Promise<void> {
    return setPinned(id, true);
  }

  /** Lets a pinned snapshot be deleted again. */
  unpin(id: string): Promise<void> {
    return setPinned(id, false);
  }

  /** Deletes the snapshots that exceed the retention limits now. Your options override the computer's limits. */
  cleanup(options: Retention = {}): Promise<CleanupResult> {
    return withErrorCode(async () => {
      const { id, snapshots } = this.#client.backend;
      const retention = { ...snapshots?.settings, ...validate(cleanupOptions, options, "snapshots.cleanup options") };
      return (await import("../../snapshots/retention.js")).cleanUp({ retention, computerId: id });
    });
  }

  #run<Result>(method: string, inputs: object, work: () => Promise<Result>): Promise<Result> {
    return this.#client.runAction({ kind: `snapshots.${method}`, inputs: () => inputs, readOnly: true }, () =>
      withErrorCode(work),
    );
  }

  #backend(): SnapshotBackend {
    const { snapshots } = this.#client.backend;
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
  return withErrorCode(async () => {
    await (await import("../../snapshots/catalog.js")).updateSnapshot(checkId(id), (record) =>
      Object.assign(record, { pinned }),
    );
  });
}

async function withErrorCode<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw toSandboxError(error);
  }
}
