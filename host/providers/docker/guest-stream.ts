import { Duplex } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import type { EngineSocket } from "./dial.js";

const HEADER_BYTES = 8;
const STDOUT = 1;
const LAST_OUTPUT_LENGTH = 4000;

/**
 * A process's input and output, over an attach or exec connection. Docker puts a header before each chunk of output:
 * which stream, three zeros, and a length (u32, big-endian). dockerode's own demultiplexer has no backpressure.
 */
export class GuestStream extends Duplex {
  /** The end of what the process wrote to its standard error. */
  lastOutput = "";
  /** Resolves when the engine has closed the connection, or `hangUp` has. */
  readonly ended: Promise<void>;
  readonly #socket: EngineSocket;
  readonly #text = new StringDecoder();
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerFill = 0;
  #left = 0;

  constructor(socket: EngineSocket) {
    super({ allowHalfOpen: false });
    this.#socket = socket;
    socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    // A reset means no more than an end does: the guest or its engine is gone.
    socket.on("error", () => {}).once("end", () => socket.destroy());
    this.ended = new Promise((resolve) => socket.once("close", resolve));
    void this.ended.then(() => this.push(null));
    socket.resume();
  }

  keepAlive(on: boolean): void {
    this.#socket[on ? "ref" : "unref"]?.();
  }

  /** Drops the connection. Until then it outlives `destroy`, so that the process's last output can still be read. */
  hangUp(): void {
    this.#socket.destroy();
    this.destroy();
  }

  override _read(): void {
    this.#socket.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this._writev([{ chunk }], done);
  }

  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    this.#socket.cork();
    for (const [index, { chunk }] of chunks.entries())
      this.#socket.write(chunk, index === chunks.length - 1 ? () => done() : undefined);
    this.#socket.uncork();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket.end();
    this.#socket.resume();
    done(error);
  }

  #receive(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.#left === 0) {
        const copied = chunk.copy(this.#header, this.#headerFill, at);
        at += copied;
        this.#headerFill = (this.#headerFill + copied) % HEADER_BYTES;
        if (this.#headerFill === 0) this.#left = this.#header.readUInt32BE(4);
        continue;
      }
      const part = chunk.subarray(at, at + this.#left);
      at += part.length;
      this.#left -= part.length;
      if (this.#header[0] !== STDOUT)
        this.lastOutput = (this.lastOutput + this.#text.write(part)).slice(-LAST_OUTPUT_LENGTH);
      else if (!this.destroyed && !this.push(part)) this.#socket.pause();
    }
  }
}
