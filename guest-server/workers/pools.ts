import { availableParallelism } from "node:os";
import type { Language } from "../../protocol/messages.js";
import { WorkerPool } from "./pool.js";
import { Worker } from "./worker.js";
import type { WorkerSetup } from "./worker-process.js";

const DEFAULT_MAX = Math.min(Math.max(8, availableParallelism()), 32);
const DEFAULT_IDLE_MS = 5 * 60_000;
/** How many retired workers may still be finishing background work. Beyond this, the oldest is killed. */
const MAX_LINGERING = 32;

/** Every pool of a guest. */
export class WorkerPools {
  /** How many requests to the host, from all running calls, are unanswered. */
  waitsOnHost = 0;
  readonly #setup: WorkerSetup;
  readonly #pools: Record<Language, Map<string, WorkerPool>> = { node: new Map(), python: new Map() };
  readonly #lingering = new Set<Worker>();
  #settings: { max?: number; idleMs?: number } = {};

  constructor(setup: WorkerSetup) {
    this.#setup = setup;
  }

  configure(settings: { max?: number; idleMs?: number }): void {
    this.#settings = settings;
  }

  get(env: string, language: Language): WorkerPool {
    let pool = this.#pools[language].get(env);
    if (!pool) {
      pool = new WorkerPool({
        max: this.#settings.max ?? DEFAULT_MAX,
        idleMs: this.#settings.idleMs ?? DEFAULT_IDLE_MS,
        start: () => Worker.start(this.#setup, env, language),
        retire: (worker) => this.#linger(worker),
      });
      this.#pools[language].set(env, pool);
    }
    return pool;
  }

  retire(env: string): void {
    for (const pools of Object.values(this.#pools)) pools.get(env)?.retireAll();
  }

  async endIdle(): Promise<void> {
    await Promise.all(Object.values(this.#pools).flatMap((pools) => [...pools.values()].map((pool) => pool.endIdle())));
  }

  #linger(worker: Worker): void {
    worker.retire();
    this.#lingering.add(worker);
    void worker.exited.then(() => this.#lingering.delete(worker));
    for (const oldest of this.#lingering) {
      if (this.#lingering.size <= MAX_LINGERING) break;
      this.#lingering.delete(oldest);
      oldest.terminate();
    }
  }
}
