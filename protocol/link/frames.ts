import { SandboxError } from "../../common/errors.js";
import { formatBytes, MAX_HEADER_BYTES, MAX_VALUE_BYTES } from "../limits.js";

export const Kind = { request: 1, result: 2, error: 3, cancel: 4, data: 5, end: 6, credit: 7, piece: 8 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

/** The byte streams that run beside a request, each with its own flow control in each direction. */
export const LaneId = { bytes: 0, stdout: 1, stderr: 2, events: 3 } as const;
export type LaneId = (typeof LaneId)[keyof typeof LaneId];

/** Bytes, kept in the chunks that they arrived in so that forwarding them needs no copy. */
export type Payload = readonly Buffer[];
export const NO_PAYLOAD: Payload = [];

export interface Frame {
  kind: Kind;
  lane: LaneId;
  id: number;
  /** JSON text, or empty. */
  header: string;
  payload: Payload;
}

/** Carries whole frames. Frames with the same id keep their order. */
export interface Link {
  /** Counts the data held for lanes that have no listener. Set if the other end is not trusted. */
  readonly unclaimed?: { bytes: number };
  start(onFrame: (frame: Frame) => void, onClose: (reason: string) => void): void;
  send(frame: Frame): void;
  close(reason: string): void;
}

/** kind u8, lane u8, id u32, header length u32, payload length u32; little-endian. */
export const PREFIX_BYTES = 14;

export interface Prefix {
  kind: Kind;
  lane: LaneId;
  id: number;
  headerBytes: number;
  payloadBytes: number;
}

/** Encodes a frame's prefix and header, followed by `inline`: the part of the payload that shares their buffer. */
export function encodeFrame(frame: Frame, payloadBytes: number, inline: Payload): Buffer {
  const headerBytes = Buffer.byteLength(frame.header);
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + headerBytes + sizeOf(inline));
  bytes[0] = frame.kind;
  bytes[1] = frame.lane;
  bytes.writeUInt32LE(frame.id, 2);
  bytes.writeUInt32LE(headerBytes, 6);
  bytes.writeUInt32LE(payloadBytes, 10);
  if (headerBytes > 0) bytes.write(frame.header, PREFIX_BYTES);
  let offset = PREFIX_BYTES + headerBytes;
  for (const part of inline) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function decodePrefix(bytes: Buffer): Prefix {
  if (bytes.length < PREFIX_BYTES) throw malformed(`it has ${bytes.length} bytes, fewer than a frame's prefix`);
  const kind = bytes[0] as Kind;
  const lane = bytes[1] as LaneId;
  if (kind < Kind.request || kind > Kind.piece) throw malformed(`its kind ${kind} is unknown`);
  if (lane > LaneId.events) throw malformed(`its lane ${lane} is unknown`);
  const headerBytes = bytes.readUInt32LE(6);
  const payloadBytes = bytes.readUInt32LE(10);
  if (headerBytes > MAX_HEADER_BYTES) throw malformed(`its header is over ${formatBytes(MAX_HEADER_BYTES)}`);
  if (payloadBytes > MAX_VALUE_BYTES) throw malformed(`its payload is over ${formatBytes(MAX_VALUE_BYTES)}`);
  return { kind, lane, id: bytes.readUInt32LE(2), headerBytes, payloadBytes };
}

export function malformed(why: string): SandboxError {
  return new SandboxError("INVALID_ARGUMENT", `malformed frame: ${why}`);
}

export function sizeOf(payload: Payload): number {
  let size = 0;
  for (const part of payload) size += part.length;
  return size;
}

export function joined(payload: Payload): Buffer {
  return payload.length === 1 ? (payload[0] as Buffer) : Buffer.concat(payload);
}
