import type { Readable } from "node:stream";
import type { Lane } from "../../protocol/link/lane.js";

const TAIL_BYTES = 4096;

/** A process's stdout or stderr. It is always read, and goes to whichever lane is attached, at that lane's pace. */
export class Output {
  readonly #source: Readable;
  #lane: (() => Lane) | undefined;
  #flushing = false;
  #tail = "";

  constructor(source: Readable) {
    this.#source = source;
    source.on("error", () => {}).on("data", (chunk: Buffer) => this.#onData(chunk));
  }

  /** False once every process has closed its end. */
  get isOpen(): boolean {
    return this.#source.readable;
  }

  /** The end of what was written since the last `attach`. */
  get tail(): string {
    return Buffer.from(this.#tail, "latin1").toString().trim();
  }

  /** Sends output to a lane from now on. `lane` is called only if there is output. */
  attach(lane: () => Lane): void {
    this.#lane = lane;
    this.#tail = "";
  }

  /**
   * Passes on all that was written before now, then detaches. It is already in the pipes, so one whole poll of the
   * event loop reads it; waiting for their end instead would wait for background processes that share them.
   */
  static flush(outputs: Output[]): Promise<void> {
    for (const output of outputs) {
      output.#flushing = true;
      if (output.#source.isPaused()) output.#source.resume();
    }
    return new Promise((resolve) => {
      setImmediate(setImmediate, () => {
        for (const output of outputs) {
          output.#flushing = false;
          output.#lane = undefined;
        }
        resolve();
      });
    });
  }

  #onData(chunk: Buffer): void {
    this.#tail = (this.#tail + chunk.toString("latin1", Math.max(0, chunk.length - TAIL_BYTES))).slice(-TAIL_BYTES);
    const lane = this.#lane?.();
    if (!lane || lane.write(chunk) || this.#flushing) return;
    this.#source.pause();
    void lane.drained().then(() => this.#source.resume());
  }
}
