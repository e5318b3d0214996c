export interface ProgressEvent {
  /** What is under way, such as "install". */
  stage: string;
  /** One line of text. */
  message: string;
}

export type OnProgress = (event: ProgressEvent) => void;

const TICK_MS = 250;
const REMINDER_MS = 3000;
const STDERR_GAP_MS = 2000;

/** Passes on the newest message a few times a second, and repeats it with the time taken while the work is silent. */
export class Throttle {
  readonly listeners = new Set<OnProgress>();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  readonly #began = performance.now();
  #sentAt = Number.NEGATIVE_INFINITY;
  #newest: ProgressEvent | undefined;
  #isSent = true;

  readonly report: OnProgress = (event) => {
    this.#newest = event;
    this.#isSent = false;
    if (performance.now() - this.#sentAt >= TICK_MS) this.#tick();
  };

  end(): void {
    clearInterval(this.#timer);
    if (!this.#isSent) this.#tick();
  }

  #tick(): void {
    const now = performance.now();
    if (!this.#newest || (this.#isSent && now - this.#sentAt < REMINDER_MS)) return;
    const { stage, message } = this.#newest;
    const suffix = this.#isSent ? ` (${Math.round((now - this.#began) / 1000)} s so far)` : "";
    this.#sentAt = now;
    this.#isSent = true;
    for (const listener of this.listeners) {
      try {
        listener({ stage, message: message + suffix });
      } catch {
        // Several starts may share the work, and one start's faulty listener must not fail the others.
      }
    }
  }
}

/** The default `onProgress` of a start, which would otherwise look hung during a build. Quick work prints nothing. */
export function slowWorkToStderr(): OnProgress {
  let lastAt: number | undefined;
  return ({ stage, message }) => {
    const now = performance.now();
    lastAt ??= now;
    if (now - lastAt < STDERR_GAP_MS) return;
    lastAt = now;
    process.stderr.write(`sandcall: ${stage}: ${message}\n`);
  };
}
