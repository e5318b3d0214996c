import { availableParallelism } from "node:os";
import { whenAborted } from "../../../common/abort.js";
import { abortedError, messageOf, SandboxError } from "../../../common/errors.js";
import { validate } from "../../../common/validate.js";
import { MAX_TIMEOUT_MS } from "../../../protocol/limits.js";
import type { StartOptions } from "../../options/index.js";
import type { Lock } from "../../state/locks.js";
import { clientOf } from "../clients.js";
import { type Mappable, mapOver } from "./map.js";
import {
  type AcquireOptions,
  acquireOptions,
  type MapOptions,
  type PoolMember,
  type PoolOptions,
  poolOptions,
} from "./options.js";
import { warmUp } from "./warm.js";

type Reject = (error: unknown) => void;

interface Waiter<Computer> {
  resolve(computer: Computer): void;
  reject: Reject;
}

/** After this many failed starts in a row, waiting `acquire` calls are rejected. */
const FAILURES_BEFORE_REJECTING = 3;
const MAX_BACKOFF_MS = 30_000;
/** How many computers start at once. Swarm's limit is below the 10 simultaneous logins that sshd allows by default. */
const PARALLEL_STARTS = { local: 2 * availableParallelism(), swarm: 8 };

/** Keeps computers started. Each is acquired only once, and is replaced when it is stopped or dies. */
export class Pool<Computer extends PoolMember> implements AsyncDisposable {
  /** How many computers are kept ready. */
  readonly size: number;
  /** The most computers at once, including those in use. */
  readonly max: number;
  readonly #options: PoolOptions<Computer>;
  readonly #start: (options: StartOptions) => Promise<Computer>;
  readonly #ready = new Set<Computer>();
  readonly #inUse = new Set<Computer>();
  readonly #starting = new Set<Promise<unknown>>();
  readonly #ending = new Set<Promise<unknown>>();
  readonly #waiters = new Set<Waiter<Computer>>();
  /** Rejects the wait for each `setup` that is still running. */
  readonly #preparing = new Set<Reject>();
  #onInitialFailure: Reject | undefined;
  /** Keeps the snapshot that the computers start from out of clean-ups. */
  #snapshotLock: Lock | undefined;
  #failures = 0;
  #lastFailure: unknown;
  #backoff: NodeJS.Timeout | undefined;
  #closed: Promise<void> | undefined;

  /** @internal Resolves once `size` computers are ready. If one cannot start, the others are destroyed. */
  static async open<Computer extends PoolMember>(
    given: PoolOptions<Computer>,
    start: (options: StartOptions) => Promise<Computer>,
  ): Promise<Pool<Computer>> {
    const pool = new Pool<Computer>(validate(poolOptions, given, "Computer.pool options"), start);
    try {
      const { snapshot } = pool.#options;
      if (snapshot !== undefined)
        pool.#snapshotLock = await (await import("../../snapshots/catalog.js")).dependOn(snapshot);
      const failures: unknown[] = [];
      pool.#onInitialFailure = (error) => failures.push(error);
      pool.#refill();
      while (failures.length === 0 && pool.#starting.size > 0) await Promise.race(pool.#starting);
      pool.#onInitialFailure = undefined;
      if (failures.length > 0) throw failures[0];
      return pool;
    } catch (error) {
      await pool.close();
      throw error;
    }
  }

  private constructor(options: PoolOptions<Computer>, start: (options: StartOptions) => Promise<Computer>) {
    const { size, max = size } = options;
    if (max < size)
      throw new SandboxError("INVALID_ARGUMENT", `A pool's max (${max}) cannot be less than its size (${size}).`);
    this.size = size;
    this.max = max;
    this.#options = options;
    this.#start = start;
  }

  /** Counts the computers in each state, and the `acquire` calls that are waiting. */
  stats(): { ready: number; inUse: number; starting: number; waiting: number } {
    return {
      ready: this.#ready.size,
      inUse: this.#inUse.size,
      starting: this.#starting.size,
      waiting: this.#waiters.size,
    };
  }

  /** Returns an unused computer. Stop it when you are done: that destroys it, and the pool starts another. */
  acquire(options: AcquireOptions = {}): Promise<Computer> {
    return new Promise((resolve, reject) => {
      const { timeoutMs, signal } = validate(acquireOptions, options, "pool.acquire options");
      if (this.#closed) throw closedError();
      if (signal?.aborted) throw abortedError(signal);
      const withCleanup =
        <Value>(settle: (value: Value) => void) =>
        (value: Value): void => {
          this.#waiters.delete(waiter);
          clearTimeout(timer);
          unlisten?.();
          settle(value);
        };
      const waiter: Waiter<Computer> = { resolve: withCleanup(resolve), reject: withCleanup(reject) };
      const timer = timeoutMs && setTimeout(() => waiter.reject(this.#timeoutError(timeoutMs)), timeoutMs);
      const unlisten = signal && whenAborted(signal, () => waiter.reject(abortedError(signal)));
      this.#waiters.add(waiter);
      this.#handOver();
      // If the caller got a computer, its replacement starts a little later, so as not to slow the caller's first call.
      if (this.#waiters.has(waiter)) this.#refill();
      else setTimeout(() => this.#refill(), 10).unref();
    });
  }

  /** Calls a wrapped function once for each input, across the pool. Returns an outcome for each, in input order. */
  map<Input, Output>(
    fn: Mappable<Input, Output, Computer>,
    inputs: Iterable<Input>,
    options: MapOptions = {},
  ): Promise<PromiseSettledResult<Awaited<Output>>[]> {
    return mapOver(this, fn, inputs, options);
  }

  /** Destroys every computer, including those in use. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  /** Calls `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    clearTimeout(this.#backoff);
    for (const waiter of this.#waiters) waiter.reject(closedError());
    for (const giveUp of this.#preparing) giveUp(closedError());
    for (const computer of [...this.#ready, ...this.#inUse]) this.#discard(computer);
    while (this.#starting.size + this.#ending.size > 0) await Promise.all([...this.#starting, ...this.#ending]);
    this.#snapshotLock?.release();
  }

  #handOver(): void {
    for (const waiter of this.#waiters) {
      const [computer] = this.#ready;
      if (!computer) return;
      this.#ready.delete(computer);
      this.#inUse.add(computer);
      waiter.resolve(computer);
    }
  }

  #refill(): void {
    const parallel = this.#failures > 0 ? 1 : PARALLEL_STARTS[this.#options.provider === "swarm" ? "swarm" : "local"];
    const readyOrStarting = (): number => this.#ready.size + this.#starting.size;
    const hasRoom = (): boolean =>
      readyOrStarting() + this.#inUse.size + this.#ending.size < this.max && this.#starting.size < parallel;
    while (!this.#closed && !this.#backoff && hasRoom() && readyOrStarting() < this.size + this.#waiters.size) {
      this.#track(this.#starting, this.#startOne(), (computer) => computer && this.#admit(computer));
    }
  }

  async #startOne(): Promise<Computer | undefined> {
    const { size, max, setup, warm, ...start } = this.#options;
    const options: StartOptions = {
      ...start,
      workers: { ...start.workers, idleMs: start.workers?.idleMs ?? MAX_TIMEOUT_MS },
    };
    let computer: Computer | undefined;
    try {
      computer = await this.#start(options);
      await this.#prepare(computer);
      return computer;
    } catch (error) {
      await computer?.destroy().catch(() => {});
      this.#onFailure(error, { mayLackRoom: !computer });
      return undefined;
    }
  }

  #admit(computer: Computer): void {
    this.#failures = 0;
    this.#ready.add(computer);
    if (this.#closed) {
      this.#discard(computer);
      return;
    }
    void this.#watch(computer);
    this.#handOver();
  }

  /** Closing the pool ends the wait, since a `setup` may never return. */
  #prepare(computer: Computer): Promise<void> {
    if (this.#closed) return Promise.reject(closedError());
    const work = async (): Promise<void> => {
      await this.#options.setup?.(computer);
      await warmUp(computer, this.#options.warm);
      if (!(await clientOf(computer).backend.connection()).peer.isOpen)
        throw new SandboxError("DISCONNECTED", "A pool's computer ended during its setup, which must not stop it.");
    };
    return new Promise((resolve, reject) => {
      this.#preparing.add(reject);
      void work()
        .then(resolve, reject)
        .then(() => this.#preparing.delete(reject));
    });
  }

  /** Discards the computer when its link closes for good. A restore also closes the link, but opens a new one. */
  async #watch(computer: Computer): Promise<void> {
    const { backend } = clientOf(computer);
    for (let link = await backend.connection(); link.peer.isOpen; link = await backend.connection())
      await link.peer.closed;
    this.#discard(computer);
  }

  #discard(computer: Computer): void {
    if (!this.#ready.delete(computer) && !this.#inUse.delete(computer)) return;
    // If this fails, the start of a later computer cleans up what is left.
    this.#track(
      this.#ending,
      computer.destroy().catch(() => {}),
    );
  }

  #onFailure(error: unknown, { mayLackRoom }: { mayLackRoom: boolean }): void {
    this.#onInitialFailure?.(error);
    this.#lastFailure = error;
    // The machine or Swarm may just be full. Then a start can succeed once a computer in use has stopped.
    const roomMayCome = mayLackRoom && this.#inUse.size + this.#ending.size > 0;
    if (++this.#failures >= FAILURES_BEFORE_REJECTING && !roomMayCome) {
      for (const waiter of this.#waiters) waiter.reject(error);
    }
    if (this.#closed || this.#backoff) return;
    this.#backoff = setTimeout(
      () => {
        this.#backoff = undefined;
        this.#refill();
      },
      Math.min(100 * 2 ** this.#failures, MAX_BACKOFF_MS),
    );
  }

  /** Keeps `work` in `set` until it ends. `onDone` runs in the same tick as the removal, so no computer is counted twice. */
  #track<Value>(set: Set<Promise<unknown>>, work: Promise<Value>, onDone?: (value: Value) => void): void {
    const tracked: Promise<void> = work.then((value) => {
      set.delete(tracked);
      onDone?.(value);
      this.#refill();
    });
    set.add(tracked);
  }

  #timeoutError(timeoutMs: number): SandboxError {
    const { inUse, starting } = this.stats();
    const advice =
      this.#failures > 0
        ? `The last start failed: ${messageOf(this.#lastFailure)}`
        : "Stop each when you are done with it, or raise max.";
    return new SandboxError(
      "TIMEOUT",
      `No computer came free within ${timeoutMs} ms: ${inUse} of at most ${this.max} are in use, and ${starting} starting. ${advice}`,
    );
  }
}

function closedError(): SandboxError {
  return new SandboxError("UNAVAILABLE", "The pool has been closed.");
}
