import { Readable, Writable } from "node:stream";
import { SandboxError } from "../../common/errors.js";
import { LANE_MAX_UNREAD_BYTES, LANE_WINDOW_BYTES, MAX_UNCLAIMED_BYTES, PIECE_BYTES } from "../limits.js";
import { Kind, type Link, malformed, NO_PAYLOAD, type Payload } from "./frames.js";

/** A chunk counts as read when this returns or, if it returns a promise, when that settles. It must not throw. */
export type Consumer = (chunk: Buffer) => unknown;

/** Charged for each chunk on top of its length, so that a flood of tiny chunks is bounded too. */
const CHUNK_COST = 64;
/** The approximate memory overhead of a buffered chunk, in bytes. */
const KEPT_CHUNK_COST = 256;

/** One two-way byte stream of a channel. A sender may run one window ahead of what the receiver has read. */
export class Lane {
  readonly #send: (kind: Kind, header: string, payload: Payload) => void;
  readonly #unclaimedOnLink: Link["unclaimed"];
  #unclaimed = 0;
  #credit = LANE_WINDOW_BYTES;
  #waitingForCredit: (() => void)[] = [];
  #unread = 0;
  #unacknowledged = 0;
  #inbox: Buffer[] = [];
  #consumer: Consumer | undefined;
  #onEnd: ((error?: SandboxError) => void) | undefined;
  #incomingEnd: { error?: SandboxError } | undefined;
  #closed: { error?: SandboxError } | undefined;

  constructor(send: (kind: Kind, header: string, payload: Payload) => void, unclaimed?: Link["unclaimed"]) {
    this.#send = send;
    this.#unclaimedOnLink = unclaimed;
  }

  /** Sends at once. False means that the window is full: wait for `drained` before sending more. */
  write(chunk: Buffer): boolean {
    if (this.#closed) return true;
    this.#credit -= chunk.length + CHUNK_COST;
    this.#send(Kind.data, "", [chunk]);
    return this.#credit > 0;
  }

  /** Resolves when there is room in the window, or the channel has closed. */
  drained(): Promise<void> {
    if (this.#credit > 0 || this.#closed) return Promise.resolve();
    return new Promise((resolve) => this.#waitingForCredit.push(resolve));
  }

  /** Sends bytes of any length, at the receiver's pace. */
  async writeAll(bytes: Buffer): Promise<void> {
    for (let offset = 0; offset < bytes.length && !this.#closed; offset += PIECE_BYTES) {
      if (!this.write(bytes.subarray(offset, offset + PIECE_BYTES))) await this.drained();
    }
  }

  end(): void {
    if (!this.#closed) this.#send(Kind.end, "", NO_PAYLOAD);
  }

  /** `onEnd` gets an error if the channel failed before the other side ended this lane. */
  listen(consumer: Consumer, onEnd?: (error?: SandboxError) => void): void {
    this.#consumer = consumer;
    this.#onEnd = onEnd;
    this.#countUnclaimed(-this.#unclaimed);
    for (const chunk of this.#inbox.splice(0)) this.#deliver(chunk, consumer);
    if (this.#incomingEnd) onEnd?.(this.#incomingEnd.error);
  }

  /** What the other side sends, as a stream. */
  readable(): Readable {
    let wanted: Promise<void> | undefined;
    let onWanted = (): void => {};
    const stream = new Readable({
      read: () => onWanted(),
      destroy: (error, done) => {
        onWanted();
        done(error);
      },
    });
    this.listen(
      (chunk) => {
        if (stream.destroyed || stream.push(chunk)) return undefined;
        wanted ??= new Promise((resolve) => {
          onWanted = () => {
            wanted = undefined;
            resolve();
          };
        });
        return wanted;
      },
      (error) => (error ? stream.destroy(error) : stream.push(null)),
    );
    // The request's reply already reports the failure, so an unread stream must not throw it again.
    return stream.on("error", () => {});
  }

  /** A stream to the other side. It fails on a write after the channel has closed. */
  writable(): Writable {
    const closedError = (): SandboxError | undefined =>
      this.#closed && (this.#closed.error ?? new SandboxError("UNAVAILABLE", "The other end no longer reads."));
    return new Writable({
      write: (chunk: Buffer, _encoding, done) => {
        if (this.#closed) done(closedError());
        else void this.writeAll(chunk).then(() => done());
      },
      final: (done) => {
        this.end();
        done();
      },
    }).on("error", () => {});
  }

  receiveData(chunk: Buffer): void {
    if (this.#incomingEnd) throw malformed("it has data for a lane that has ended");
    this.#unread += chunk.length + CHUNK_COST;
    if (this.#unread > LANE_MAX_UNREAD_BYTES) throw malformed("its sender ignores flow control");
    if (this.#consumer) this.#deliver(chunk, this.#consumer);
    else {
      this.#inbox.push(chunk);
      this.#countUnclaimed(chunk.length + KEPT_CHUNK_COST);
    }
  }

  receiveEnd(error?: SandboxError): void {
    if (this.#incomingEnd) return;
    this.#incomingEnd = { error };
    this.#onEnd?.(error);
  }

  receiveCredit(amount: number): void {
    if (!(amount > 0) || this.#credit + amount > LANE_WINDOW_BYTES) throw malformed("it credits what was not sent");
    this.#credit += amount;
    if (this.#credit > 0) this.#wake();
  }

  close(error?: SandboxError): void {
    this.#closed ??= { error };
    this.#countUnclaimed(-this.#unclaimed);
    this.receiveEnd(error);
    this.#wake();
  }

  #countUnclaimed(change: number): void {
    if (!this.#unclaimedOnLink) return;
    this.#unclaimed += change;
    this.#unclaimedOnLink.bytes += change;
    if (change > 0 && this.#unclaimedOnLink.bytes > MAX_UNCLAIMED_BYTES)
      throw malformed("it has data that nobody asked for");
  }

  #wake(): void {
    for (const resolve of this.#waitingForCredit.splice(0)) resolve();
  }

  #deliver(chunk: Buffer, consumer: Consumer): void {
    const cost = chunk.length + CHUNK_COST;
    const pending = consumer(chunk);
    const acknowledge = (): void => this.#acknowledge(cost);
    if (pending instanceof Promise) pending.then(acknowledge, acknowledge);
    else acknowledge();
  }

  #acknowledge(cost: number): void {
    this.#unread -= cost;
    this.#unacknowledged += cost;
    if (this.#unacknowledged < LANE_WINDOW_BYTES / 4 || this.#closed) return;
    this.#send(Kind.credit, String(this.#unacknowledged), NO_PAYLOAD);
    this.#unacknowledged = 0;
  }
}
