// Window properties, which is how X clients talk to each other.
import type { XConnection } from "./connection.js";

export const REPLACE = 0;
const ANY_TYPE = 0;
const INPUT_ONLY = 2;
const MAX_WORDS = 2 ** 16;

export interface Property {
  /** 0 if the window has no such property. */
  type: number;
  data: Buffer;
  bytesAfter: number;
}

export async function readProperty(x: XConnection, window: number, name: string): Promise<Property> {
  return x.request("GetProperty", 0, window, await x.atom(name), ANY_TYPE, 0, MAX_WORDS);
}

export async function readNumbers(x: XConnection, window: number, name: string): Promise<number[]> {
  const { data } = await readProperty(x, window, name);
  return Array.from({ length: data.length >> 2 }, (_, index) => data.readUInt32LE(index * 4));
}

/** A window that is never shown, to hold properties. */
export function hiddenWindow(x: XConnection, eventMask = 0): number {
  const id = x.client.AllocID();
  x.send("CreateWindow", id, x.root, 0, 0, 1, 1, 0, 0, INPUT_ONLY, 0, { eventMask });
  return id;
}

/** An event as `SendEvent` takes it. */
export function packEvent(type: number, detail: number, words: number[]): Buffer {
  const event = Buffer.alloc(32);
  event.set([type, detail]);
  for (const [index, word] of words.entries()) event.writeUInt32LE(word >>> 0, 4 + index * 4);
  return event;
}

/** Caches a value for each connection, so that it is created again after the X server restarts. */
export function perConnection<Value>(make: (x: XConnection) => Value): (x: XConnection) => Value {
  const made = new WeakMap<XConnection, Value>();
  return (x) => {
    if (!made.has(x)) made.set(x, make(x));
    return made.get(x) as Value;
  };
}
