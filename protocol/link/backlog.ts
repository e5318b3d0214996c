import type { WebSocket } from "ws";
import { MAX_UNSENT_BYTES } from "../limits.js";

/** The approximate memory overhead of a queued frame, in bytes. */
const FRAME_COST = 1024;

/**
 * Counts the bytes that are queued in response to the other end, and pauses reading while there are too many.
 * Only one end of a link may do this, or the two could deadlock.
 */
export class Backlog {
  readonly #socket: WebSocket;
  #bytes = 0;

  constructor(socket: WebSocket) {
    this.#socket = socket;
  }

  add(frameBytes: number): void {
    this.#bytes += frameBytes + FRAME_COST;
    if (this.#bytes > MAX_UNSENT_BYTES) this.#socket.pause();
  }

  remove(frameBytes: number): void {
    this.#bytes -= frameBytes + FRAME_COST;
    if (this.#bytes <= MAX_UNSENT_BYTES && this.#socket.isPaused) this.#socket.resume();
  }
}
