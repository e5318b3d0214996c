import { availableParallelism } from "node:os";
import { errnoOf, SandboxError, toSandboxError } from "../../common/errors.js";
import type { Worker } from "./worker.js";

export interface WorkerPoolOptions {
  /** How many calls run at once. */
  max: number;
  idleMs: number;
  start(): Promise<Worker>;
  /** Called with a worker that cannot be reused. */
  retire(worker: Worker): void;
}

export interface Waiter {
  /** Whether some call was waiting on the host when this one came, and so may be waiting for this one. */
  maybeNested: boolean;
  resolve(worker: Worker): void;
  reject(error: SandboxError): void;
}

/** A worker that waits on the host does not count towards `max`. The total is still limited to this times `max`. */
const CEILING_FACTOR = 8;
/** When a full pool has only waited on the host for this long, it is deadlocked, and queued nested calls fail. */
const STALL_MS = 10_000;
const PARALLEL_STARTS = availableParallelism();

/** The workers of one environment and language, and the calls queued for them. */
export class WorkerPool {
  readonly #options: WorkerPoolOptions;
  /** A stack: the most recently used worker is taken first, so that the others reach their idle timeout. */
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

  constructor(options: WorkerPoolOptions) {
    this.#options = options;
  }

  get #queued(): number {
    return this.#queue.size + this.#nested.size;
  }

  /** Returns an idle worker if a call may run now without queueing. */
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

  /** Returns how many more calls may start. Half of the ceiling is reserved for nested calls, to avoid deadlock. */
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
      // There are no pids for another worker, so queued calls wait for one that is already running or starting.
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
