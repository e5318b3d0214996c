import { createHash } from "node:crypto";

/** Long enough to catch a cycle of a few actions, on a screen whose text cursor blinks. */
const REMEMBERED_STEPS = 12;
const HINT_AT = 2;
const STUCK_AT = 5;
/** Waiting on a still screen is often right, so it is allowed to go on for longer. */
const WAIT_WEIGHT = 0.25;

/** Counts the steps in a row that did what a recent step did, and saw what it saw. */
export class Repeats {
  #recent: string[] = [];
  #count = 0;

  /** `step` holds the actions, their results and the screen. */
  add(step: unknown, onlyWaited: boolean): "hint" | "stuck" | undefined {
    const hash = createHash("sha1").update(JSON.stringify(step)).digest("base64");
    const before = this.#count;
    this.#count = this.#recent.includes(hash) ? before + (onlyWaited ? WAIT_WEIGHT : 1) : 0;
    this.#recent = [...this.#recent, hash].slice(-REMEMBERED_STEPS);
    if (this.#count >= STUCK_AT) return "stuck";
    return before < HINT_AT && this.#count >= HINT_AT ? "hint" : undefined;
  }

  reset(): void {
    this.#recent = [];
    this.#count = 0;
  }
}
