import type { WebSocket } from "ws";
import { MAX_UNSENT_BYTES } from "../limits.js";

/** About what a frame that waits costs in memory, on top of its length. */
const FRAME_COST = 1024;

/**
 * What the other end has caused this one to send, and has not yet taken. While there is too much of it, nothing more is
 * read. Only one end of a link may do this, or each could wait for the other.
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
