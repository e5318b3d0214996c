import { whenAborted } from "./abort.js";

/** Runs async functions one at a time, in the order they were added. A failure does not affect later ones. */
export class SerialQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /**
   * Like `run`, but an abort while waiting rejects at once with `errorOf(signal)` and skips `work`. Once `work` has
   * started, it must watch the signal itself.
   */
  runUnlessAborted<Result>(
    signal: AbortSignal | undefined,
    errorOf: (signal: AbortSignal) => unknown,
    work: () => Promise<Result>,
  ): Promise<Result> {
    if (!signal) return this.run(work);
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw errorOf(signal);
      const release = whenAborted(signal, () => reject(errorOf(signal)));
      this.run(async () => {
        release();
        if (!signal.aborted) resolve(await work());
      }).catch(reject);
    });
  }
}

/** A separate queue for each key. A key's queue is deleted when it is empty. */
export class KeyedSerialQueue {
  readonly #busy = new Map<string, { queue: SerialQueue; unfinished: number }>();

  /** The keys that have work running or waiting. */
  keys(): string[] {
    return [...this.#busy.keys()];
  }

  run<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const entry = this.#busy.get(key) ?? { queue: new SerialQueue(), unfinished: 0 };
    this.#busy.set(key, entry);
    entry.unfinished++;
    return entry.queue.run(work).finally(() => {
      if (--entry.unfinished === 0) this.#busy.delete(key);
    });
  }
}
