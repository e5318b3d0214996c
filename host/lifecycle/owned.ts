import { messageOf, SandboxError, toSandboxError } from "../../common/errors.js";
import { SerialQueue } from "../../common/serial-queue.js";
import type { ComputerBackend } from "../link/client.js";
import type { Connection } from "../link/connection.js";
import type { Egress } from "../network/egress.js";
import type { ProviderName, StartOptions } from "../options/index.js";
import type { SnapshotBackend } from "../options/snapshots.js";
import { autoProvider, loadProvider } from "../providers/choose.js";
import type { Provider } from "../providers/provider.js";
import type { ComputerRecord } from "../state/computers.js";
import { foldersIn } from "../state/folder.js";
import type { Lock } from "../state/locks.js";
import { type BootOptions, boot, type RunningGuest, specOf, stopGuest } from "./boot.js";
import { ComputerClaim, sweepTemporary } from "./claim.js";

const STOPPED = "The computer has been stopped. Start another with Computer.start().";

/** A computer that this process started, and so owns: its claim on the state folder, its instance and its link. */
export class OwnedComputer implements ComputerBackend {
  readonly id: string;
  readonly name: string | undefined;
  readonly provider: ProviderName;
  readonly snapshots: SnapshotBackend;
  readonly #claim: ComputerClaim;
  readonly #options: StartOptions;
  #record: ComputerRecord;
  #guest!: RunningGuest;
  /** Keeps cleanups away from the snapshot that the running computer came from. */
  #origin: Lock | undefined;
  #inBackground = false;
  #stopped: Promise<void> | undefined;
  /** Snapshots, restores and the stop run one at a time. */
  readonly #queue = new SerialQueue();
  /** Settles when the last restore in the queue has ended. */
  #restoring: Promise<unknown> | undefined;

  static async start(options: BootOptions): Promise<OwnedComputer> {
    const claim = await ComputerClaim.take(options.name);
    let isNew = false;
    try {
      const existing = claim.read();
      const origin =
        options.snapshot === undefined ? undefined : (await import("./restore.js")).checkOrigin(options, existing);
      const providerName = origin ?? (await providerFor(options, existing));
      const provider = await loadProvider(providerName);
      checkOptions(provider, providerName, options);
      // A record names a generation only once that is complete, so a fork that is killed halfway leaves no computer.
      const record = existing ?? (await claim.create(providerName, { empty: origin !== undefined }));
      isNew = !existing;
      const computer = new OwnedComputer(claim, record, options);
      await Promise.all([computer.#boot(provider, isNew), sweepLeftovers()]);
      return computer;
    } catch (error) {
      // What cannot be removed now, because its engine is gone, is left to the next sweep.
      if (isNew) await claim.remove().catch(() => {});
      claim.release();
      throw toSandboxError(error);
    }
  }

  private constructor(claim: ComputerClaim, record: ComputerRecord, options: StartOptions) {
    this.id = record.id;
    this.name = claim.name;
    this.provider = record.provider;
    this.#claim = claim;
    this.#record = record;
    this.#options = options;
    this.snapshots = {
      settings: options.snapshots ?? {},
      create: (request) =>
        this.#enqueue(async () =>
          (await import("./take-snapshot.js")).takeSnapshot(this.#guest, this.#record, request),
        ),
      restore: (id) => this.restore(id),
    };
  }

  /** `signal` cancels the restore up to the moment at which it changes the computer, and is ignored after that. */
  restore(id: string, signal?: AbortSignal): Promise<void> {
    const restored = this.#enqueue(() => this.#replace(this.#guest.provider, id, this.#guest, signal));
    const settled = restored
      .catch(() => {})
      .then(() => {
        if (this.#restoring === settled) this.#restoring = undefined;
      });
    this.#restoring = settled;
    return restored;
  }

  get egress(): Egress {
    return this.#guest.egress;
  }

  /** A request that is made during a restore waits, and goes to the computer as the restore leaves it. */
  connection(): Connection | Promise<Connection> {
    return this.#restoring ? this.#restoring.then(() => this.#guest.connection) : this.#guest.connection;
  }

  /** From now on the computer keeps this process alive only while a request is open. */
  moveToBackground(): void {
    this.#inBackground = true;
    this.#guest.instance.keepAlive(false);
  }

  stop(): Promise<void> {
    this.#stopped ??= this.#enqueue(() => this.#end(this.name === undefined));
    return this.#stopped;
  }

  async destroy(): Promise<void> {
    if (!this.#stopped) {
      this.#stopped = this.#enqueue(() => this.#end(true));
      return this.#stopped;
    }
    await this.#stopped;
    // The name may have passed to another computer since, which may be running.
    if (this.name !== undefined && this.#claim.read()?.id === this.id) await removeNamed(this.name, this.id);
  }

  readonly #onBusy = (busy: boolean): void => {
    if (this.#inBackground) this.#guest.instance.keepAlive(busy);
  };

  async #boot(provider: Provider, isNew: boolean): Promise<void> {
    const options = this.#options;
    if (options.snapshot !== undefined) return this.#replace(provider, options.snapshot, undefined);
    if (!isNew) await this.#claim.removeOtherGenerations(this.#record);
    this.#guest = await boot(
      provider,
      specOf(this.#claim.generation(this.#record.generation), options),
      options,
      this.#onBusy,
    );
  }

  /**
   * Unpacks a snapshot as a new generation of the computer's files, and boots that beside the `old` guest. Writing the
   * record is the one step that changes the computer, so a failure or a kill leaves it wholly old or wholly new.
   */
  async #replace(provider: Provider, id: string, old: RunningGuest | undefined, signal?: AbortSignal): Promise<void> {
    const { bootSnapshot } = await import("./restore.js");
    const { warn } = await import("./take-snapshot.js");
    const tidy = (): Promise<void> =>
      this.#claim
        .removeOtherGenerations(this.#record)
        .catch((error: unknown) => warn(`The next start will remove what is left: ${messageOf(error)}`));
    const checkCancelled = (): void => {
      if (signal?.aborted) throw new SandboxError("ABORTED", "The restore was cancelled. The computer is as it was.");
    };
    const generation = this.#claim.generation(old ? undefined : this.id);
    let next: Awaited<ReturnType<typeof bootSnapshot>> | undefined;
    try {
      next = await bootSnapshot(id, {
        provider,
        computer: this.#record,
        generation,
        given: this.#options,
        old,
        onBusy: this.#onBusy,
        checkCancelled,
      });
      checkCancelled();
      this.#record = this.#claim.write({ ...this.#record, generation: generation.id, snapshot: id });
    } catch (error) {
      next?.dependency.release();
      if (next) await stopGuest(next.guest, STOPPED);
      await tidy();
      throw error;
    }
    this.#origin?.release();
    this.#origin = next.dependency;
    this.#guest = next.guest;
    if (this.#inBackground) next.guest.instance.keepAlive(false);
    if (old) await stopGuest(old, `The computer was restored to the snapshot "${id}", which ended all that ran in it.`);
    await provider.snapshots?.settle?.(next.guest.spec).catch((thrown: unknown) => {
      const { code, message } = toSandboxError(thrown);
      const state =
        "The computer was restored, but its volumes not yet. Its next start, snapshot or restore finishes that.";
      throw new SandboxError(code, `${state} ${message}`, { cause: thrown });
    });
    await Promise.all([tidy(), next.countRestore()]);
  }

  async #end(removeFiles: boolean): Promise<void> {
    try {
      this.#inBackground = false;
      await stopGuest(this.#guest, STOPPED);
      if (removeFiles) await this.#claim.remove();
    } finally {
      this.#origin?.release();
      this.#claim.release();
    }
  }

  #enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#stopped) return Promise.reject(new SandboxError("DISCONNECTED", STOPPED));
    return this.#queue.run(work);
  }
}

/** Never rejects: the computer starts meanwhile, and would run on with nobody to stop it. */
async function sweepLeftovers(): Promise<void> {
  for (const outcome of await Promise.allSettled([sweepTemporary(), sweepSnapshots()])) {
    if (outcome.status === "fulfilled") continue;
    const message = `What earlier programs left in the state folder could not be removed: ${messageOf(outcome.reason)}`;
    process.emitWarning(message, "SandcallWarning");
  }
}

async function sweepSnapshots(): Promise<void> {
  if (foldersIn("snapshots").length > 0) await (await import("../snapshots/catalog.js")).sweepSnapshots();
}

/** Removes a stopped computer's files. With `id`, only if the name still belongs to that computer. */
export async function removeNamed(name: string, id?: string): Promise<void> {
  const claim = await ComputerClaim.take(name);
  try {
    if (id === undefined && !claim.exists()) {
      throw new SandboxError("NOT_FOUND", `There is no computer named "${name}". Computer.list() gives the names.`);
    }
    if (id === undefined || claim.read()?.id === id) await claim.remove();
  } finally {
    claim.release();
  }
}

async function providerFor(
  { provider = "auto", name }: StartOptions,
  existing?: ComputerRecord,
): Promise<ProviderName> {
  if (!existing) return provider === "auto" ? autoProvider() : provider;
  if (provider === "auto" || provider === existing.provider) return existing.provider;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `The computer "${name}" keeps its files on the "${existing.provider}" provider, not "${provider}". ` +
      `Leave provider out, use another name, or remove it with Computer.remove("${name}").`,
  );
}

function checkOptions(provider: Provider, name: ProviderName, options: StartOptions): void {
  if (options.swarm && name !== "swarm") {
    throw new SandboxError("INVALID_ARGUMENT", `The option "swarm" needs provider: "swarm", and this is "${name}".`);
  }
  if (!provider.snapshots && (options.snapshots?.trigger ?? "manual") !== "manual") {
    throw new SandboxError("INVALID_ARGUMENT", `The "${name}" provider has no snapshots. Leave snapshots.trigger out.`);
  }
  for (const option of ["network", "installNetwork"] as const) {
    if (provider.isolatesNetwork || (options[option] ?? "open") === "open") continue;
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The "${name}" provider uses the host's network as it is, and cannot enforce ${option}. Leave it out, or use another provider.`,
    );
  }
}
