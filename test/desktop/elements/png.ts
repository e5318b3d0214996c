import { inflateSync } from "node:zlib";

/** Returns a function that gives the colour at a point. It reads only what the guest writes: unfiltered RGB in one chunk. */
export function decodePng(png: Buffer): (x: number, y: number) => number {
  const rowBytes = 1 + 3 * png.readUInt32BE(16);
  const start = png.indexOf("IDAT") + 4;
  const rows = inflateSync(png.subarray(start, start + png.readUInt32BE(start - 8)));
  return (x, y) => rows.readUIntBE(y * rowBytes + 1 + 3 * x, 3);
}
