import { whenAborted } from "./abort.js";
import { abortedError } from "./errors.js";

/** Runs at most `limit` async functions at once. The others start in the order that they were added. */
export class Semaphore {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(limit: number) {
    this.#free = limit;
  }

  /** An abort while waiting rejects at once. Once `work` has started, it must watch the signal itself. */
  async run<Result>(signal: AbortSignal | undefined, work: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await this.#wait(signal);
    try {
      return await work();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortedError(signal);
      const start = (): void => {
        this.#waiting.delete(start);
        release?.();
        resolve();
      };
      const giveUp = (): void => {
        this.#waiting.delete(start);
        reject(abortedError(signal));
      };
      const release = signal && whenAborted(signal, giveUp);
      this.#waiting.add(start);
    });
  }
}
