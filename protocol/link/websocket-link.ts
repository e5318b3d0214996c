import type { WebSocket } from "ws";
import { messageOf, type SandboxError } from "../../common/errors.js";
import { MAX_HEADER_BYTES, PIECE_BYTES } from "../limits.js";
import { Backlog } from "./backlog.js";
import {
  decodePrefix,
  encodeFrame,
  type Frame,
  Kind,
  type Link,
  malformed,
  NO_PAYLOAD,
  PREFIX_BYTES,
  sizeOf,
} from "./frames.js";

/** The settings that both ends give to `ws`. */
export const WEBSOCKET_OPTIONS = {
  perMessageDeflate: false,
  maxPayload: PREFIX_BYTES + MAX_HEADER_BYTES + PIECE_BYTES,
} as const;

interface LinkOptions {
  /** Bounds the memory that the other end can make this one hold. */
  untrusted?: boolean;
  /** Called before a request's or result's payload is kept. If it returns an error, that request fails with it. */
  refusePayload?(bytes: number): SandboxError | undefined;
}

const HEARTBEATS_PER_TIMEOUT = 5;
const CLOSE_PROTOCOL_ERROR = 1002;
const CLOSE_GRACE_MS = 500;

/**
 * Frames over a WebSocket, one to a message. A long payload follows its frame in `piece` frames. Long payloads go one
 * at a time, so a receiver holds at most one that is incomplete, and other requests' frames pass between the pieces.
 */
export class WebSocketLink implements Link {
  readonly unclaimed: Link["unclaimed"];
  readonly #socket: WebSocket;
  readonly #untrusted: boolean;
  readonly #refusePayload: LinkOptions["refusePayload"];
  readonly #backlog: Backlog;
  readonly #timeoutMs: number | undefined;
  #onFrame: (frame: Frame) => void = () => {};
  #onClose: ((reason: string) => void) | undefined;
  /** Long frames, and the frames that must not overtake them. The first is being sent. */
  readonly #queue: Frame[] = [];
  readonly #queuedById = new Map<number, number>();
  #incomplete: { frame: Frame; parts: Buffer[]; whole?: Buffer; missing: number; refusal?: SandboxError } | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #silentBeats = 0;
  /** While this is above zero, the other end may be paused on purpose, and heartbeats do not time out. */
  expectedPauses = 0;

  /** With `timeoutMs`, the link sends heartbeats and closes once the other end has been silent that long. */
  constructor(socket: WebSocket, timeoutMs?: number, { untrusted = false, refusePayload }: LinkOptions = {}) {
    this.#refusePayload = refusePayload;
    this.#untrusted = untrusted;
    this.#backlog = new Backlog(socket);
    this.unclaimed = untrusted ? { bytes: 0 } : undefined;
    this.#socket = socket;
    this.#timeoutMs = timeoutMs;
  }

  start(onFrame: (frame: Frame) => void, onClose: (reason: string) => void): void {
    this.#onFrame = onFrame;
    this.#onClose = onClose;
    this.#socket.on("message", (message: Buffer, isBinary) => {
      if (!this.#onClose) return;
      this.#silentBeats = 0;
      try {
        if (!isBinary) throw malformed("it is text, and frames are binary");
        this.#receive(message);
      } catch (error) {
        this.#refuse(messageOf(error));
      }
    });
    const heard = (): void => {
      this.#silentBeats = 0;
    };
    this.#socket.on("pong", heard).on("ping", heard);
    this.#socket.on("error", (error) => this.close(error.message));
    this.#socket.on("close", (_code, reason) => this.close(reason.toString() || "the connection closed"));
    if (this.#timeoutMs !== undefined) {
      this.#heartbeat = setInterval(() => this.#beat(), this.#timeoutMs / HEARTBEATS_PER_TIMEOUT).unref();
    }
  }

  send(frame: Frame): void {
    if (!this.#onClose) return;
    const size = sizeOf(frame.payload);
    if (this.#countsAsBacklog(frame)) this.#backlog.add(frame.header.length + size);
    if (size <= PIECE_BYTES && !this.#queuedById.has(frame.id)) {
      this.#socket.send(encodeFrame(frame, size, frame.payload), this.#whenSent(frame, size));
      return;
    }
    this.#queuedById.set(frame.id, (this.#queuedById.get(frame.id) ?? 0) + 1);
    if (this.#queue.push(frame) === 1) void this.#sendQueued();
  }

  close(reason: string): void {
    this.#socket.terminate();
    this.#closed(reason);
  }

  /** Whether an untrusted end can make this one send any number of such frames, so that they count as backlog. */
  #countsAsBacklog(frame: Frame): boolean {
    return this.#untrusted && frame.kind !== Kind.request;
  }

  #whenSent(frame: Frame, size: number): (() => void) | undefined {
    if (!this.#countsAsBacklog(frame)) return undefined;
    const bytes = frame.header.length + size;
    return () => {
      this.#taken();
      this.#backlog.remove(bytes);
    };
  }

  /** While reading is paused no pong arrives, so a completed write counts as a sign of life. */
  #taken(): void {
    if (this.#socket.isPaused) this.#silentBeats = 0;
  }

  // Beats are counted rather than time, so that a pause of this process is not taken for the other end's silence.
  #beat(): void {
    if (this.expectedPauses > 0) return;
    if (++this.#silentBeats > HEARTBEATS_PER_TIMEOUT) this.close(`the link was silent for ${this.#timeoutMs} ms`);
    else this.#socket.ping();
  }

  #refuse(reason: string): void {
    // A close frame holds 123 bytes of text.
    this.#socket.close(CLOSE_PROTOCOL_ERROR, reason.replace(/[^ -~]/g, "?").slice(0, 123));
    setTimeout(() => this.#socket.terminate(), CLOSE_GRACE_MS).unref();
    this.#closed(reason);
  }

  #closed(reason: string): void {
    const onClose = this.#onClose;
    this.#onClose = undefined;
    this.#incomplete = undefined;
    this.#queue.length = 0;
    clearInterval(this.#heartbeat);
    onClose?.(reason);
  }

  async #sendQueued(): Promise<void> {
    for (let frame = this.#queue[0]; frame; frame = this.#queue[0]) {
      const size = sizeOf(frame.payload);
      const sent = this.#whenSent(frame, size);
      if (size <= PIECE_BYTES) this.#socket.send(encodeFrame(frame, size, frame.payload), sent);
      else await this.#sendInPieces(frame, size).then(sent);
      this.#queue.shift();
      const left = (this.#queuedById.get(frame.id) ?? 1) - 1;
      if (left > 0) this.#queuedById.set(frame.id, left);
      else this.#queuedById.delete(frame.id);
    }
  }

  async #sendInPieces(frame: Frame, size: number): Promise<void> {
    this.#socket.send(encodeFrame(frame, size, NO_PAYLOAD));
    const pieceFrame: Frame = { ...frame, kind: Kind.piece, header: "" };
    for (const part of frame.payload) {
      for (let offset = 0; offset < part.length && this.#onClose; offset += PIECE_BYTES) {
        const piece = part.subarray(offset, offset + PIECE_BYTES);
        await new Promise((sent) => this.#socket.send(encodeFrame(pieceFrame, piece.length, [piece]), sent));
        this.#taken();
      }
    }
  }

  #receive(message: Buffer): void {
    const { kind, lane, id, headerBytes, payloadBytes } = decodePrefix(message);
    const payloadAt = PREFIX_BYTES + headerBytes;
    const inlineBytes = message.length - payloadAt;
    const inPieces = payloadBytes > PIECE_BYTES;
    if (inlineBytes !== (inPieces ? 0 : payloadBytes)) throw malformed("its lengths do not match its size");
    const parts = inlineBytes > 0 ? [message.subarray(payloadAt)] : [];
    if (kind === Kind.piece) {
      this.#receivePiece(id, parts[0]);
      return;
    }
    if (this.#untrusted && kind !== Kind.result && parts[0]) parts[0] = unpinned(parts[0]);
    const header = headerBytes > 0 ? message.toString("utf8", PREFIX_BYTES, payloadAt) : "";
    const frame = { kind, lane, id, header, payload: parts };
    const refusal = kind === Kind.request || kind === Kind.result ? this.#refusePayload?.(payloadBytes) : undefined;
    if (!inPieces) this.#deliver(frame, refusal);
    else if (this.#incomplete) throw malformed("it starts a long payload before the last one is complete");
    else {
      // Use one buffer, since many tiny ones would take far more memory. Unwritten pages cost nothing.
      const whole = this.#untrusted ? Buffer.allocUnsafeSlow(payloadBytes) : undefined;
      if (whole) parts.push(whole);
      this.#incomplete = { frame, parts, whole, missing: payloadBytes, refusal };
    }
  }

  #receivePiece(id: number, piece: Buffer | undefined): void {
    const incomplete = this.#incomplete;
    if (!piece || incomplete?.frame.id !== id || piece.length > incomplete.missing) {
      throw malformed("it is a piece that fits no payload");
    }
    if (incomplete.whole) incomplete.whole.set(piece, incomplete.whole.length - incomplete.missing);
    else if (!incomplete.refusal) incomplete.parts.push(piece);
    incomplete.missing -= piece.length;
    if (incomplete.missing > 0) return;
    this.#incomplete = undefined;
    this.#deliver(incomplete.frame, incomplete.refusal);
  }

  /** A refusal goes to whichever end made the request. */
  #deliver(frame: Frame, refusal: SandboxError | undefined): void {
    if (!refusal) {
      this.#onFrame(frame);
      return;
    }
    const header = JSON.stringify({ code: refusal.code, message: refusal.message });
    const error = { ...frame, kind: Kind.error, header, payload: NO_PAYLOAD };
    if (frame.kind === Kind.request) this.send(error);
    else this.#onFrame(error);
  }
}

/** Copies bytes that would keep a much larger buffer alive, since limits count only their own length. */
function unpinned(bytes: Buffer): Buffer {
  if (bytes.length * 2 >= bytes.buffer.byteLength) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
