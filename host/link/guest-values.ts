// Decodes what a guest sends. Short JSON can expand into many objects, and running out of heap cannot be caught,
// so the size is estimated first.
import { isAscii } from "node:buffer";
import { createRequire } from "node:module";
import { SandboxError } from "../../common/errors.js";
import { formatBytes, MAX_OBJECT_KEYS, MAX_VALUE_BYTES, MAX_VALUE_DEPTH, MIB } from "../../protocol/limits.js";
import { decodeValue, tooDeep, tooManyKeys } from "../../protocol/values/decode.js";
import { VALUE_PREFIX_BYTES } from "../../protocol/values/format.js";
import { decodeThrown, type RemoteErrorInfo } from "../../protocol/values/thrown.js";
import type { TypeTable } from "../../protocol/values/types.js";

/** Roughly how many bytes of heap each part of JSON takes once parsed. An integer key makes V8 allocate an array. */
const COST = { container: 64, item: 16, key: 80, index: 240 };
/** The highest estimate for one byte of JSON. */
const MOST_PER_BYTE = 84;
/** V8 ends the process on an array of 2 ** 27 items, whatever the heap's size. This cap keeps arrays shorter. */
const MAX_ALLOWANCE = 2000 * MIB;
const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,:[]{}');

let allowance: number | undefined;

function heapAllowance(): number {
  if (allowance === undefined) {
    const v8: typeof import("node:v8") = createRequire(import.meta.url)("node:v8");
    // The heap's limit includes the young generation, which in Node 24 can be larger than a small old one.
    allowance = Math.min(v8.getHeapStatistics().heap_size_limit / 2, oldSpaceLimit() * 0.7, MAX_ALLOWANCE);
  }
  return allowance;
}

/** The bytes that --max-old-space-size gives to objects that last, or Infinity. V8 has no call that reports it. */
function oldSpaceLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ");
  const megabytes = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  return Number(megabytes) * MIB || Number.POSITIVE_INFINITY;
}

export function decodeGuestValue(bytes: Buffer, types?: TypeTable): unknown {
  return decodeValue(checkFitsHeap(bytes), undefined, types);
}

export function decodeGuestThrown(bytes: Buffer): RemoteErrorInfo {
  return decodeThrown(checkFitsHeap(bytes));
}

/** The arguments of one link's running callbacks. Together they may be as large as one value. */
export class HeldArguments {
  #bytes = 0;
  #heap = 0;

  /** Reserves room for the arguments, and returns a function that releases it. Throws if there is no room. */
  hold(bytes: Buffer): () => void {
    const { length } = bytes;
    const heap = estimateHeap(jsonOf(bytes));
    if (this.#bytes + length > MAX_VALUE_BYTES || this.#heap + heap > heapAllowance()) {
      throw new SandboxError(
        "LIMIT_EXCEEDED",
        "The arguments of the running callbacks are too large for the host. Send less, or await each before the next.",
      );
    }
    this.#bytes += length;
    this.#heap += heap;
    return () => {
      this.#bytes -= length;
      this.#heap -= heap;
    };
  }
}

function checkFitsHeap(bytes: Buffer): Buffer {
  if (bytes.length < MIB / 4) return bytes;
  const json = jsonOf(bytes);
  if (json.length * MOST_PER_BYTE <= heapAllowance() || estimateHeap(json) <= heapAllowance()) return bytes;
  throw new SandboxError(
    "LIMIT_EXCEEDED",
    `A value arrived that could take over ${formatBytes(heapAllowance())} of the host's heap. Send it as a Buffer or a file.`,
  );
}

function jsonOf(bytes: Buffer): Buffer {
  const length = bytes.length < VALUE_PREFIX_BYTES ? 0 : bytes.readUInt32LE(1);
  return bytes.subarray(VALUE_PREFIX_BYTES, VALUE_PREFIX_BYTES + length);
}

function estimateHeap(json: Buffer): number {
  // The text is held twice, as JSON and as the strings in it.
  let heap = json.length * (isAscii(json) ? 2 : 4);
  let keys = 0;
  let keyCost = COST.key;
  const outerKeys: number[] = [];
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === QUOTE) {
      keyCost = mayBeIndex(json[at + 1] ?? 0) ? COST.index : COST.key;
      for (at++; at < json.length && json[at] !== QUOTE; at++) if (json[at] === BACKSLASH) at++;
    } else if (byte === COMMA) {
      heap += COST.item;
    } else if (byte === COLON) {
      heap += keyCost;
      keyCost = COST.key;
      if (++keys > MAX_OBJECT_KEYS) throw tooManyKeys();
    } else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      heap += COST.container;
      // A tagged value takes two levels of JSON for each of its own.
      if (outerKeys.push(keys) > 3 * MAX_VALUE_DEPTH) throw tooDeep();
      keys = 0;
    } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) {
      keys = outerKeys.pop() ?? 0;
    }
  }
  return heap;
}

function mayBeIndex(firstByte: number): boolean {
  return (firstByte >= 0x30 && firstByte <= 0x39) || firstByte === BACKSLASH;
}
