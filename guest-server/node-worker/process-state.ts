import type { Activity } from "./activity.js";

type Streams = [target: Record<string, unknown>, key: string, original: unknown][];

const CONSOLE_METHODS = ["log", "info", "warn", "error", "debug"];
/** How many turns of the event loop a handle that is already closing gets before it counts as leftover activity. */
const SETTLE_TURNS = 3;
// Taken now, in case a function installs fake timers.
const { setImmediate } = globalThis;

/** What a call may change about its worker's process, and how to put it back. */
export class ProcessState {
  readonly #home = process.cwd();
  readonly #umask = process.umask();
  readonly #realVariables = process.env;
  readonly #variables = { ...process.env };
  /** Comparing every variable after each call would cost more than the call, so writes are watched instead. */
  readonly #watchedVariables: NodeJS.ProcessEnv;
  readonly #streams: Streams = [];
  #variablesChanged = false;
  /** At least as many as the console groups that are open, whose indent would reach the next call's output. */
  #groups = 0;
  readonly #activity: Activity;

  constructor(activity: Activity) {
    this.#activity = activity;
    const change = (apply: () => boolean): boolean => {
      this.#variablesChanged = true;
      return apply();
    };
    this.#watchedVariables = new Proxy(process.env, {
      set: (target, key, value) => change(() => Reflect.set(target, key, value)),
      deleteProperty: (target, key) => change(() => Reflect.deleteProperty(target, key)),
      defineProperty: (target, key, property) => change(() => Reflect.defineProperty(target, key, property)),
    });
    process.env = this.#watchedVariables;
    for (const stream of [process.stdout, process.stderr]) {
      // Output must be in the pipe before the result is sent, and a slow reader must slow the function down.
      (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
      this.#remember(stream, "write");
    }
    const { group } = console;
    console.group = console.groupCollapsed = (...label) => {
      this.#groups++;
      group(...label);
    };
    for (const method of CONSOLE_METHODS) this.#remember(console, method);
    this.#remember(globalThis, "console");
  }

  enter(variables: Record<string, string> | undefined, cwd: string | undefined): void {
    this.#activity.beginCall();
    if (variables) Object.assign(process.env, variables);
    if (cwd) process.chdir(cwd);
  }

  whenSettled(then: () => void, turns = SETTLE_TURNS): void {
    setImmediate(() => (turns > 1 && this.#activity.isLeftOver() ? this.whenSettled(then, turns - 1) : then()));
  }

  /** Undoes the call's changes. Returns false, leaving them in place, if the call left background work running. */
  leave(): boolean {
    for (const stream of [process.stdout, process.stderr]) while (stream.writableCorked > 0) stream.uncork();
    this.#activity.endCall();
    if (this.#activity.isLeftOver() || process.stdout.writableEnded || process.stderr.writableEnded) return false;
    for (const [target, key, original] of this.#streams) if (target[key] !== original) target[key] = original;
    for (; this.#groups > 0; this.#groups--) console.groupEnd();
    process.umask(this.#umask);
    process.env = this.#watchedVariables;
    if (this.#variablesChanged) {
      for (const name of Object.keys(this.#realVariables))
        if (!(name in this.#variables)) delete this.#realVariables[name];
      Object.assign(this.#realVariables, this.#variables);
      this.#variablesChanged = false;
    }
    try {
      if (process.cwd() !== this.#home) process.chdir(this.#home);
      return true;
    } catch {
      return false;
    }
  }

  #remember(target: object, key: string): void {
    const record = target as Record<string, unknown>;
    this.#streams.push([record, key, record[key]]);
  }
}
