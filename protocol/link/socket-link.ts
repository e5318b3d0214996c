import type { Socket } from "node:net";
import { messageOf } from "../../common/errors.js";
import {
  decodePrefix,
  encodeFrame,
  type Frame,
  joined,
  type Link,
  NO_PAYLOAD,
  PREFIX_BYTES,
  type Prefix,
  sizeOf,
} from "./frames.js";

/** Up to this size, copying a payload into its frame is cheaper than a second write. */
const INLINE_BYTES = 16 * 1024;

/** Frames, back to back, on the socket between the server and a worker. */
export class SocketLink implements Link {
  readonly #socket: Socket;
  readonly #chunks: Buffer[] = [];
  #buffered = 0;
  #prefix: Prefix | undefined;
  #onClose: ((reason: string) => void) | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  start(onFrame: (frame: Frame) => void, onClose: (reason: string) => void): void {
    this.#onClose = onClose;
    this.#socket.on("data", (chunk: Buffer) => {
      this.#chunks.push(chunk);
      this.#buffered += chunk.length;
      try {
        for (let frame = this.#next(); frame; frame = this.#next()) onFrame(frame);
      } catch (error) {
        this.close(messageOf(error));
      }
    });
    this.#socket.on("error", () => {}).on("close", () => this.close("closed"));
  }

  send(frame: Frame): void {
    const size = sizeOf(frame.payload);
    if (size <= INLINE_BYTES) {
      this.#socket.write(encodeFrame(frame, size, frame.payload));
      return;
    }
    this.#socket.cork();
    this.#socket.write(encodeFrame(frame, size, NO_PAYLOAD));
    for (const part of frame.payload) this.#socket.write(part);
    this.#socket.uncork();
  }

  close(reason: string): void {
    const onClose = this.#onClose;
    this.#onClose = undefined;
    this.#socket.destroy();
    onClose?.(reason);
  }

  #next(): Frame | undefined {
    if (!this.#prefix) {
      if (this.#buffered < PREFIX_BYTES) return undefined;
      this.#prefix = decodePrefix(joined(this.#take(PREFIX_BYTES)));
    }
    const { kind, lane, id, headerBytes, payloadBytes } = this.#prefix;
    if (this.#buffered < headerBytes + payloadBytes) return undefined;
    this.#prefix = undefined;
    return { kind, lane, id, header: joined(this.#take(headerBytes)).toString(), payload: this.#take(payloadBytes) };
  }

  #take(bytes: number): Buffer[] {
    this.#buffered -= bytes;
    let whole = 0;
    let left = bytes;
    for (const chunk of this.#chunks) {
      if (chunk.length > left) break;
      left -= chunk.length;
      whole++;
    }
    const parts = this.#chunks.splice(0, whole);
    if (left > 0) {
      const chunk = this.#chunks[0] as Buffer;
      parts.push(chunk.subarray(0, left));
      this.#chunks[0] = chunk.subarray(left);
    }
    return parts;
  }
}
