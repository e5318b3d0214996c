import { availableParallelism } from "node:os";
import { whenAborted } from "../../../common/abort.js";
import { abortedError, messageOf, SandboxError } from "../../../common/errors.js";
import { validate } from "../../../common/validate.js";
import { MAX_TIMEOUT_MS } from "../../../protocol/limits.js";
import type { StartOptions } from "../../options/index.js";
import type { Lock } from "../../state/locks.js";
import { Computer } from "../computer.js";
import { type Mappable, mapOver } from "./map.js";
import { type AcquireOptions, acquireOptions, type MapOptions, type PoolOptions, poolOptions } from "./options.js";
import { warmUp } from "./warm.js";

interface Waiter {
  resolve(computer: Computer): void;
  reject(error: unknown): void;
}

/** After this many starts in a row have failed, those who wait are told. */
const FAILURES_BEFORE_TELLING = 3;
const MAX_PAUSE_MS = 30_000;
/** Starts that this machine's cores carry. Swarm's stay under the 10 logins at once that sshd takes by default. */
const PARALLEL_STARTS = { here: 2 * availableParallelism(), swarm: 8 };

/** Keeps computers started. Each is handed over once, and is replaced when it is stopped or dies. */
export class Pool implements AsyncDisposable {
  readonly size: number;
  readonly max: number;
  readonly #options: PoolOptions;
  readonly #ready = new Set<Computer>();
  readonly #inUse = new Set<Computer>();
  readonly #starting = new Set<Promise<unknown>>();
  readonly #ending = new Set<Promise<unknown>>();
  readonly #waiters = new Set<Waiter>();
  /** Each gives up on a computer that `setup` still has. */
  readonly #preparing = new Set<Waiter["reject"]>();
  #onFirstFill: Waiter["reject"] | undefined;
  #origin: Lock | undefined;
  #failures = 0;
  #lastFailure: unknown;
  #pause: NodeJS.Timeout | undefined;
  #closed: Promise<void> | undefined;

  /** @internal Resolves once `size` computers are ready. If one cannot start, none is left. */
  static async open(given: PoolOptions): Promise<Pool> {
    const pool = new Pool(validate(poolOptions, given, "Computer.pool options"));
    try {
      const { snapshot } = pool.#options;
      if (snapshot !== undefined) pool.#origin = await (await import("../../snapshots/catalog.js")).dependOn(snapshot);
      const failures: unknown[] = [];
      pool.#onFirstFill = (error) => failures.push(error);
      pool.#refill();
      while (failures.length === 0 && pool.#starting.size > 0) await Promise.race(pool.#starting);
      pool.#onFirstFill = undefined;
      if (failures.length > 0) throw failures[0];
      return pool;
    } catch (error) {
      await pool.close();
      throw error;
    }
  }

  private constructor(options: PoolOptions) {
    const { size, max = size } = options;
    if (max < size)
      throw new SandboxError("INVALID_ARGUMENT", `A pool's max (${max}) cannot be less than its size (${size}).`);
    this.size = size;
    this.max = max;
    this.#options = options;
  }

  stats(): { ready: number; inUse: number; starting: number; waiting: number } {
    return {
      ready: this.#ready.size,
      inUse: this.#inUse.size,
      starting: this.#starting.size,
      waiting: this.#waiters.size,
    };
  }

  /** A computer that nobody has used. Stop it when done: that destroys it, and the pool makes another. */
  acquire(options: AcquireOptions = {}): Promise<Computer> {
    return new Promise((resolve, reject) => {
      const { timeoutMs, signal } = validate(acquireOptions, options, "pool.acquire options");
      if (this.#closed) throw closedError();
      if (signal?.aborted) throw abortedError(signal);
      const leaving =
        <Value>(settle: (value: Value) => void) =>
        (value: Value): void => {
          this.#waiters.delete(waiter);
          clearTimeout(timer);
          unlisten?.();
          settle(value);
        };
      const waiter: Waiter = { resolve: leaving(resolve), reject: leaving(reject) };
      const timer = timeoutMs && setTimeout(() => waiter.reject(this.#timeoutError(timeoutMs)), timeoutMs);
      const unlisten = signal && whenAborted(signal, () => waiter.reject(abortedError(signal)));
      this.#waiters.add(waiter);
      this.#handOver();
      // Later, so that starting the replacement does not hold up this caller's first call.
      if (this.#waiters.has(waiter)) this.#refill();
      else setTimeout(() => this.#refill(), 10).unref();
    });
  }

  /** Calls a wrapped function once for each input, across the pool. Gives an outcome for each, in their order. */
  map<Input, Output>(
    fn: Mappable<Input, Output>,
    inputs: Iterable<Input>,
    options: MapOptions = {},
  ): Promise<PromiseSettledResult<Awaited<Output>>[]> {
    return mapOver(this, fn, inputs, options);
  }

  /** Destroys every computer, those in use too. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    clearTimeout(this.#pause);
    for (const waiter of this.#waiters) waiter.reject(closedError());
    for (const giveUp of this.#preparing) giveUp(closedError());
    for (const computer of [...this.#ready, ...this.#inUse]) this.#discard(computer);
    while (this.#starting.size + this.#ending.size > 0) await Promise.all([...this.#starting, ...this.#ending]);
    this.#origin?.release();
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
    const parallel = this.#failures > 0 ? 1 : PARALLEL_STARTS[this.#options.provider === "swarm" ? "swarm" : "here"];
    const coming = (): number => this.#ready.size + this.#starting.size;
    const hasRoom = (): boolean =>
      coming() + this.#inUse.size + this.#ending.size < this.max && this.#starting.size < parallel;
    while (!this.#closed && !this.#pause && hasRoom() && coming() < this.size + this.#waiters.size) {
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
      computer = await Computer.startApart(options);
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
      if (!(await Computer.clientOf(computer).backing.connection()).peer.isOpen)
        throw new SandboxError("DISCONNECTED", "A pool's computer ended during its setup, which must not stop it.");
    };
    return new Promise((resolve, reject) => {
      this.#preparing.add(reject);
      void work()
        .then(resolve, reject)
        .then(() => this.#preparing.delete(reject));
    });
  }

  /** A restore closes the link too, but leaves a new one. */
  async #watch(computer: Computer): Promise<void> {
    const { backing } = Computer.clientOf(computer);
    for (let link = await backing.connection(); link.peer.isOpen; link = await backing.connection())
      await link.peer.closed;
    this.#discard(computer);
  }

  #discard(computer: Computer): void {
    if (!this.#ready.delete(computer) && !this.#inUse.delete(computer)) return;
    // What cannot be removed now is swept by a later start.
    this.#track(
      this.#ending,
      computer.destroy().catch(() => {}),
    );
  }

  #onFailure(error: unknown, { mayLackRoom }: { mayLackRoom: boolean }): void {
    this.#onFirstFill?.(error);
    this.#lastFailure = error;
    // On a full machine or Swarm, the end of a computer that is in use makes room for the next.
    const roomMayCome = mayLackRoom && this.#inUse.size + this.#ending.size > 0;
    if (++this.#failures >= FAILURES_BEFORE_TELLING && !roomMayCome) {
      for (const waiter of this.#waiters) waiter.reject(error);
    }
    if (this.#closed || this.#pause) return;
    this.#pause = setTimeout(
      () => {
        this.#pause = undefined;
        this.#refill();
      },
      Math.min(100 * 2 ** this.#failures, MAX_PAUSE_MS),
    );
  }

  /** `onDone` runs in the step that leaves `set`, so that no computer is ever counted twice. */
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
