import { setImmediate as nextTurn } from "node:timers/promises";

/** Rows from the top. A pixel is 0x??RRGGBB, as most X servers give it. */
export interface Picture {
  width: number;
  height: number;
  pixels: Uint32Array;
}

/** A band of this many pixels takes a few milliseconds. */
const BAND_PIXELS = 2 ** 18;

/** Works through rows in bands, and lets the server's other requests run between them. */
export async function inBands(rows: number, rowPixels: number, work: (from: number, to: number) => void) {
  const step = Math.ceil(BAND_PIXELS / rowPixels);
  for (let from = 0; from < rows; from += step) {
    if (from > 0) await nextTurn();
    work(from, Math.min(from + step, rows));
  }
}

/** Each new pixel is the mean of the area that it covers, so thin lines fade instead of vanishing. */
export async function resize(picture: Picture, width: number, height: number): Promise<Picture> {
  if (width === picture.width && height === picture.height) return picture;
  // The side that shrinks more goes first, which keeps the picture in between small.
  if (width * picture.height <= picture.width * height)
    return stretch(await stretch(picture, "width", width), "height", height);
  return stretch(await stretch(picture, "height", height), "width", width);
}

async function stretch(source: Picture, side: "width" | "height", length: number): Promise<Picture> {
  const [width, height] = side === "width" ? [length, source.height] : [source.width, length];
  const pixels = new Uint32Array(width * height);
  const ratio = source[side] / length;
  await inBands(height, width * Math.max(1, ratio) * 2, (from, to) => {
    for (let y = from; y < to; y++) {
      for (let x = 0; x < width; x++) {
        pixels[y * width + x] =
          side === "width"
            ? mean(source.pixels, y * source.width, 1, x * ratio, Math.min((x + 1) * ratio, source.width))
            : mean(source.pixels, x, width, y * ratio, Math.min((y + 1) * ratio, source.height));
      }
    }
  });
  return { width, height, pixels };
}

/** Returns the mean colour of part of one row or column. `start` and `end` may be fractional. */
function mean(pixels: Uint32Array, origin: number, stride: number, start: number, end: number): number {
  let red = 0;
  let green = 0;
  let blue = 0;
  for (let at = Math.floor(start); at < end; at++) {
    const weight = Math.min(at + 1, end) - Math.max(at, start);
    const pixel = pixels[origin + at * stride] as number;
    red += ((pixel >> 16) & 255) * weight;
    green += ((pixel >> 8) & 255) * weight;
    blue += (pixel & 255) * weight;
  }
  const share = 1 / (end - start);
  return ((red * share + 0.5) << 16) | ((green * share + 0.5) << 8) | (blue * share + 0.5);
}
