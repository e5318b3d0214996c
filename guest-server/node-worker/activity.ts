import { UNIT_FILE_PREFIX } from "../../protocol/code.js";

// Taken now, in case a function installs fake timers.
const { setInterval } = globalThis;
const EXIT_CHECK_MS = 100;

/**
 * Tells whether a call left background work running. The sockets and timers of a `perWorker` value do not count. A pool
 * opens its connections during later calls, so all that a call which used such a value leaves is taken to be the
 * value's, apart from the timers that the wrapped function itself started.
 */
export class Activity {
  /** Whether the current call has used a `perWorker` value. */
  usedValues = false;
  #baseline = 0;
  /** Set once the worker may hold `perWorker` values. */
  #ownTimers: Set<NodeJS.Timeout> | undefined;

  /** Notes what keeps the worker alive between calls. */
  takeBaseline(): void {
    this.#baseline = process.getActiveResourcesInfo().length - this.#countOwnTimers();
  }

  /** Call before any code that may use a `perWorker` value runs. */
  expectValues(): void {
    if (this.#ownTimers) return;
    const timers = new Set<NodeJS.Timeout>();
    this.#ownTimers = timers;
    const apply = (start: (...args: unknown[]) => NodeJS.Timeout, self: unknown, args: unknown[]): NodeJS.Timeout => {
      const timer = Reflect.apply(start, self, args);
      if (callerOf(apply).includes(`${UNIT_FILE_PREFIX}0:`)) timers.add(timer);
      return timer;
    };
    for (const name of ["setTimeout", "setInterval"]) {
      Reflect.set(globalThis, name, new Proxy(Reflect.get(globalThis, name), { apply }));
    }
  }

  beginCall(): void {
    this.usedValues = false;
    // The values may have opened or closed something since the last call.
    if (this.#ownTimers) this.takeBaseline();
  }

  endCall(): void {
    if (this.usedValues) this.takeBaseline();
  }

  isLeftOver(): boolean {
    return this.#countOwnTimers() > 0 || process.getActiveResourcesInfo().length > this.#baseline;
  }

  /** Call once the control socket has closed. Node would never exit by itself while a value has a socket or a timer. */
  exitWhenDone(): void {
    if (!this.#ownTimers) return;
    this.#baseline--;
    setInterval(() => this.isLeftOver() || process.exit(), EXIT_CHECK_MS).unref();
  }

  #countOwnTimers(): number {
    if (!this.#ownTimers) return 0;
    // Node has no public way to ask whether a timer is still to fire.
    for (const timer of this.#ownTimers) if (Reflect.get(timer, "_destroyed")) this.#ownTimers.delete(timer);
    return [...this.#ownTimers].filter((timer) => timer.hasRef()).length;
  }
}

/** The stack frame that called `fn`. */
function callerOf(fn: (...args: never[]) => unknown): string {
  const { stackTraceLimit } = Error;
  const holder: { stack?: unknown } = {};
  Error.stackTraceLimit = 1;
  Error.captureStackTrace(holder, fn);
  Error.stackTraceLimit = stackTraceLimit;
  return String(holder.stack);
}
