import { availableParallelism } from "node:os";
import { errnoOf, SandboxError, toSandboxError } from "../../common/errors.js";
import type { Worker } from "./worker.js";

export interface PoolOptions {
  /** How many calls run at once. */
  max: number;
  idleMs: number;
  start(): Promise<Worker>;
  /** Takes a worker that will run no more calls. */
  retire(worker: Worker): void;
}

export interface Waiter {
  /** Whether some call was waiting on the host when this one came, and so may be waiting for this one. */
  maybeNested: boolean;
  resolve(worker: Worker): void;
  reject(error: SandboxError): void;
}

/** Workers that wait on the host free their places, up to this many times `max` workers in all. */
const CEILING_FACTOR = 8;
/** How long every worker may wait on the host, at the ceiling, before a queued call is taken to be what they wait for. */
const STALL_MS = 10_000;
const PARALLEL_STARTS = availableParallelism();

/** The workers of one environment and language, and the calls queued for them. */
export class Pool {
  readonly #options: PoolOptions;
  /** The most recently used is last, and goes first: the others can then grow idle and be retired. */
  readonly #idle: { worker: Worker; since: number }[] = [];
  readonly #busy = new Set<Worker>();
  readonly #waitingOnHost = new Set<Worker>();
  /** Busy workers that have loaded packages which have since changed. */
  readonly #outdated = new WeakSet<Worker>();
  readonly #nested = new Set<Waiter>();
  readonly #queue = new Set<Waiter>();
  #starting = 0;
  #generation = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(options: PoolOptions) {
    this.#options = options;
  }

  get #queued(): number {
    return this.#queue.size + this.#nested.size;
  }

  /** An idle worker, if a call may run right now. */
  tryTake(): Worker | undefined {
    return this.#queued === 0 && this.#room(false) > 0 ? this.#takeIdle() : undefined;
  }

  enqueue(waiter: Waiter): void {
    (waiter.maybeNested ? this.#nested : this.#queue).add(waiter);
    this.#dispatch();
  }

  dequeue(waiter: Waiter): boolean {
    return this.#nested.delete(waiter) || this.#queue.delete(waiter);
  }

  release(worker: Worker): void {
    this.#busy.delete(worker);
    this.#waitingOnHost.delete(worker);
    if (worker.isReusable() && !this.#outdated.has(worker)) this.#addIdle(worker);
    else this.#options.retire(worker);
    this.#dispatch();
  }

  setWaitingOnHost(worker: Worker, waiting: boolean): void {
    if (waiting) this.#waitingOnHost.add(worker);
    else this.#waitingOnHost.delete(worker);
    this.#dispatch();
  }

  /** Makes every later call run in a new worker. */
  retireAll(): void {
    this.#generation++;
    for (const worker of this.#busy) this.#outdated.add(worker);
    void this.endIdle();
  }

  async endIdle(): Promise<void> {
    const workers = this.#idle.splice(0).map(({ worker }) => worker);
    for (const worker of workers) worker.terminate();
    await Promise.all(workers.map((worker) => worker.exited));
  }

  /** How many more calls may start. The upper half of the ceiling is kept for calls that others may be waiting for. */
  #room(nested: boolean): number {
    const { max } = this.#options;
    const ceiling = (max * CEILING_FACTOR) / (nested ? 1 : 2);
    return Math.min(max + this.#waitingOnHost.size, ceiling) - this.#busy.size;
  }

  #takeIdle(): Worker | undefined {
    const worker = this.#idle.pop()?.worker;
    if (worker) this.#busy.add(worker);
    return worker;
  }

  #dispatch(): void {
    if (this.#stallTimer) clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
    for (let waiter = this.#next(); waiter; waiter = this.#next()) {
      const room = this.#room(waiter.maybeNested);
      const worker = room > 0 ? this.#takeIdle() : undefined;
      if (!worker) {
        const wanted = Math.min(room, this.#queued, PARALLEL_STARTS);
        while (this.#starting < wanted) void this.#startWorker();
        if (room <= 0 && waiter.maybeNested && this.#waitingOnHost.size === this.#busy.size) this.#watchStall();
        return;
      }
      this.dequeue(waiter);
      waiter.resolve(worker);
    }
  }

  #next(): Waiter | undefined {
    if (this.#nested.size > 0) return this.#nested.values().next().value;
    return this.#queue.size > 0 ? this.#queue.values().next().value : undefined;
  }

  #watchStall(): void {
    this.#stallTimer = setTimeout(() => {
      const message =
        `${this.#busy.size} calls in this environment are waiting on the host (in a callback or a paused stream), ` +
        "which is the most that it holds. Finish some first, nest less deeply, or raise workers.max.";
      for (const waiter of this.#nested) waiter.reject(new SandboxError("LIMIT_EXCEEDED", message));
      this.#nested.clear();
    }, STALL_MS);
  }

  async #startWorker(): Promise<void> {
    const generation = this.#generation;
    this.#starting++;
    try {
      const worker = await this.#options.start();
      void worker.exited.then(() => {
        const index = this.#idle.findIndex((idle) => idle.worker === worker);
        if (index >= 0) this.#idle.splice(index, 1);
      });
      if (generation === this.#generation) this.#addIdle(worker);
      else worker.terminate();
    } catch (error) {
      const another = this.#starting > 1 || this.#busy.size > this.#waitingOnHost.size;
      // With no pids for one more worker, calls wait for one that is running or starting, which dispatches them.
      if (another && errnoOf(error) === "LIMIT_EXCEEDED") {
        this.#starting--;
        return;
      }
      const waiter = this.#next();
      if (waiter) this.dequeue(waiter);
      waiter?.reject(toSandboxError(error));
    }
    this.#starting--;
    this.#dispatch();
  }

  #addIdle(worker: Worker): void {
    this.#idle.push({ worker, since: performance.now() });
    this.#idleTimer ??= setTimeout(() => this.#retireIdle(), this.#options.idleMs);
  }

  #retireIdle(): void {
    const left = (since: number): number => since + this.#options.idleMs - performance.now();
    while (this.#idle[0] && left(this.#idle[0].since) <= 0) this.#idle.shift()?.worker.terminate();
    this.#idleTimer = this.#idle[0] && setTimeout(() => this.#retireIdle(), left(this.#idle[0].since));
  }
}
