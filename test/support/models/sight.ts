// How a mock model finds things in what it was sent.
import assert from "node:assert/strict";
import { inflateSync } from "node:zlib";
import type { Seen } from "./api.js";

/** The centre of the pixels of one colour in the newest screenshot, and that screenshot's size. */
export function findColour({ images }: Seen, colour: number) {
  const png = images.at(-1)!;
  const [width, height] = [png.readUInt32BE(16), png.readUInt32BE(20)];
  const { pixels, depth } = decode(png, width, height);
  let [x, y, count] = [0, 0, 0];
  for (let index = 0; index < width * height; index++) {
    if (pixels.readUIntBE(index * depth, 3) !== colour) continue;
    x += index % width;
    y += Math.floor(index / width);
    count++;
  }
  assert(count > 0, `The screenshot has no #${colour.toString(16)}.`);
  return { x: Math.round(x / count), y: Math.round(y / count), width, height };
}

/** The number of an element in the newest list, such as `button "Send"`. */
export function findElement({ news }: Seen, description: string): number {
  const line = news.split("\n").findLast((each) => each.replace(/^\[\d+] /, "").startsWith(description));
  assert(line, `No ${description} in: ${news}`);
  return Number.parseInt(line.slice(1), 10);
}

function decode(png: Buffer, width: number, height: number) {
  assert(png[24] === 8 && (png[25] === 2 || png[25] === 6), "Expected an RGB or RGBA image.");
  const depth = png[25] === 2 ? 3 : 4;
  const chunks = [];
  for (let at = 8; at < png.length; at += png.readUInt32BE(at) + 12)
    if (png.toString("latin1", at + 4, at + 8) === "IDAT")
      chunks.push(png.subarray(at + 8, at + 8 + png.readUInt32BE(at)));
  const rows = inflateSync(Buffer.concat(chunks));
  const stride = width * depth;
  const lines = Array.from({ length: height }, (_, y) => rows.subarray(y * (stride + 1), (y + 1) * (stride + 1)));
  assert(
    lines.every((line) => line[0] === 0),
    "Expected unfiltered rows, as the desktop writes them.",
  );
  return { pixels: Buffer.concat(lines.map((line) => line.subarray(1))), depth };
}
