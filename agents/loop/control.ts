// How a run is steered from outside: its abort, its time budget and its pauses.
import { whenAborted } from "../../common/abort.js";
import { abortedError } from "../../common/errors.js";
import type { EventLog } from "./event-log.js";

export class Control {
  /** Whether the time budget caused the abort. */
  timedOut = false;
  /** Whether a person has had the computer since the model last looked, so that its plans are out of date. */
  interrupted = false;
  readonly #log: EventLog;
  readonly #run = new AbortController();
  /** The desktop releases the keys and buttons that an action left down when that action's signal aborts. */
  #actions = new AbortController();
  #acting: Promise<unknown> = Promise.resolve();
  #pause: { begun: Promise<void>; announced: boolean } | undefined;
  #wake = (): void => {};
  #leftMs: number | undefined;
  #clock: { timer: NodeJS.Timeout; since: number } | undefined;
  #clockStops = 1;

  constructor(log: EventLog, timeoutMs: number | undefined) {
    this.#log = log;
    this.#leftMs = timeoutMs;
    this.#startClock();
  }

  get signal(): AbortSignal {
    return this.#run.signal;
  }

  get paused(): boolean {
    return this.#pause !== undefined;
  }

  /** Also called when the run ends by itself, to release what it holds. */
  abort(): void {
    this.#stopClock();
    this.#pause = undefined;
    this.#actions.abort();
    this.#run.abort();
  }

  pause(): Promise<void> {
    if (this.signal.aborted) return Promise.resolve();
    if (this.#pause) return this.#pause.begun;
    this.interrupted = true;
    const begin = (): void => {
      if (this.#pause !== pause) return;
      this.#stopClock();
      this.#actions.abort();
      this.#actions = new AbortController();
      pause.announced = true;
      this.#log.emit({ type: "paused" });
    };
    const pause = { begun: this.#acting.then(begin, begin), announced: false };
    this.#pause = pause;
    return pause.begun;
  }

  resume(): void {
    if (this.#pause?.announced) {
      this.#startClock();
      this.#log.emit({ type: "resumed" });
    }
    this.#pause = undefined;
    this.#wake();
  }

  /** Waits out a pause. Returns whether there has been one since the last call. */
  async takeInterruption(): Promise<boolean> {
    while (this.#pause) await this.unlessAborted(new Promise<void>((resolve) => (this.#wake = resolve)));
    const { interrupted } = this;
    this.interrupted = false;
    return interrupted;
  }

  /** Runs something that changes the computer. A pause waits for it. */
  act<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    if (this.signal.aborted) return Promise.reject(abortedError());
    const acting = this.unlessAborted(work(this.#actions.signal));
    this.#acting = acting;
    return acting;
  }

  /** Waits for a person, with the time budget stopped. */
  async offTheClock<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    this.#stopClock();
    try {
      return await this.unlessAborted(Promise.resolve(work()));
    } finally {
      this.#startClock();
    }
  }

  /** The user's functions may ignore their signal, and must not keep an aborted run alive. */
  unlessAborted<Result>(promise: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.signal.aborted) reject(abortedError());
      promise.then(resolve, reject).finally(whenAborted(this.signal, () => reject(abortedError())));
    });
  }

  #stopClock(): void {
    this.#clockStops++;
    if (!this.#clock || this.#leftMs === undefined) return;
    clearTimeout(this.#clock.timer);
    this.#leftMs -= performance.now() - this.#clock.since;
    this.#clock = undefined;
  }

  #startClock(): void {
    if (--this.#clockStops > 0 || this.#leftMs === undefined) return;
    const expire = (): void => {
      this.timedOut = true;
      this.abort();
    };
    this.#clock = { timer: setTimeout(expire, Math.max(0, this.#leftMs)), since: performance.now() };
  }
}
