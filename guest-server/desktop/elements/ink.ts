// Finds where a picture has detail, such as text.
import type { Region } from "../../../protocol/desktop/types.js";
import { inBands, type Picture } from "../screen/picture.js";
import { bottom, intersection, right } from "./geometry.js";

/** The least step in brightness between neighbouring pixels that counts as an edge. */
export const EDGE = 32;

export function brightness(pixel: number): number {
  return (((pixel >> 16) & 255) * 77 + ((pixel >> 8) & 255) * 150 + (pixel & 255) * 29) >> 8;
}

/** Returns a function that counts the edges in a region, in constant time, from a table of running sums. */
export async function edgeCounter({ width, height, pixels }: Picture): Promise<(region: Region) => number> {
  const stride = width + 1;
  const sums = new Uint32Array(stride * (height + 1));
  await inBands(height, width, (from, to) => {
    for (let y = from; y < to; y++) {
      let inRow = 0;
      let before = brightness(pixels[y * width] as number);
      for (let x = 0; x < width; x++) {
        const level = brightness(pixels[y * width + x] as number);
        if (Math.abs(level - before) >= EDGE) inRow++;
        before = level;
        sums[(y + 1) * stride + x + 1] = (sums[y * stride + x + 1] as number) + inRow;
      }
    }
  });
  const at = (x: number, y: number): number => sums[y * stride + x] ?? 0;
  return (region) => {
    const box = intersection(region, { x: 0, y: 0, width, height });
    return at(right(box), bottom(box)) - at(box.x, bottom(box)) - at(right(box), box.y) + at(box.x, box.y);
  };
}
