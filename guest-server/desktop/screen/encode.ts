import { promisify } from "node:util";
import { deflate, gzipSync } from "node:zlib";
import { compressJpeg } from "./jpeg.js";
import { inBands, type Picture } from "./picture.js";

const PNG_SIGNATURE = Buffer.from("\x89PNG\r\n\x1a\n", "latin1");
const EIGHT_BIT_RGB = [8, 2, 0, 0, 0];

/** Compresses off the event loop. Rows are not filtered: flat colour and text pack better as they are. */
export async function encodePng(picture: Picture): Promise<Buffer> {
  const { width, height } = picture;
  const rows = await toBytes(picture, 3, 1);
  // The output buffer is large, since each one that fills costs a trip back to this thread.
  const packed = await promisify(deflate)(rows, { level: 2, chunkSize: 2 ** 19 });
  const header = Buffer.concat([uint32(width), uint32(height), Buffer.from(EIGHT_BIT_RGB)]);
  return Buffer.concat([PNG_SIGNATURE, ...chunk("IHDR", header), ...chunk("IDAT", packed), ...chunk("IEND")]);
}

export async function encodeJpeg(picture: Picture, quality: number): Promise<Buffer> {
  return compressJpeg({ width: picture.width, height: picture.height, data: await toBytes(picture, 4, 0) }, quality);
}

/** Returns RGB bytes, `pixelBytes` to a pixel, with `rowPrefix` zeros before each row. */
async function toBytes({ width, height, pixels }: Picture, pixelBytes: number, rowPrefix: number): Promise<Buffer> {
  const rowBytes = rowPrefix + width * pixelBytes;
  const bytes = Buffer.alloc(rowBytes * height);
  await inBands(height, width, (from, to) => {
    for (let y = from; y < to; y++)
      copyRow(pixels.subarray(y * width, (y + 1) * width), bytes, y * rowBytes + rowPrefix, pixelBytes);
  });
  return bytes;
}

function copyRow(row: Uint32Array, bytes: Buffer, start: number, pixelBytes: number): void {
  for (let x = 0, at = start; x < row.length; x++, at += pixelBytes) {
    const pixel = row[x] as number;
    bytes[at] = pixel >> 16;
    bytes[at + 1] = pixel >> 8;
    bytes[at + 2] = pixel;
  }
}

function chunk(type: string, data: Buffer = Buffer.alloc(0)): Buffer[] {
  const body = Buffer.concat([Buffer.from(type), data]);
  // Node has no crc32 before 20.15, but gzip ends with the same checksum.
  const stored = gzipSync(body, { level: 0 });
  return [uint32(data.length), body, uint32(stored.readUInt32LE(stored.length - 8))];
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
