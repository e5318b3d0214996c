import { whenAborted } from "./abort.js";

/** Runs pieces of work one at a time, in the order asked. One that fails does not hold up the next. */
export class SerialQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /** An abort ends the wait at once, with `errorOf` the signal. Once begun, `work` must watch the signal itself. */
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

/** A separate queue for each key. A key is forgotten when its last work ends. */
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
