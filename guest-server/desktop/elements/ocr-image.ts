// Prepares part of the screen for tesseract, which expects dark print on white paper.
import type { Region } from "../../../protocol/desktop/types.js";
import { inBands, type Picture } from "../screen/picture.js";
import { bottom, bounds, grown, intersection, right } from "./geometry.js";
import { brightness, EDGE } from "./ink.js";

/** Screen text is too small for tesseract as it is. */
export const OCR_SCALE = 2;
/** The background is the median of a square of this radius, worked out once for each tile. */
const RADIUS = 12;
const TILE = 4;
/** Text is looked for in cells of this size. */
const CELL = { width: 96, height: 16 };
/** A longer straight line than this is a border, which tesseract would take for part of the letters beside it. */
const MAX_STROKE = 48;

/** One byte for each pixel of `box`. */
export interface Grey {
  box: Region;
  levels: Uint8Array;
}

/** Returns `box` in grey, and which of its pixels lie in none of `hidden`. */
export function cutOut({ width, pixels }: Picture, box: Region, hidden: Region[]): { grey: Grey; wanted: Uint8Array } {
  const levels = new Uint8Array(box.width * box.height);
  const wanted = new Uint8Array(levels.length).fill(1);
  for (let y = 0; y < box.height; y++)
    for (let x = 0; x < box.width; x++)
      levels[y * box.width + x] = brightness(pixels[(box.y + y) * width + box.x + x] as number);
  for (const region of hidden) {
    const part = intersection(region, box);
    for (let y = part.y - box.y; part.width > 0 && y < bottom(part) - box.y; y++)
      wanted.fill(0, y * box.width + part.x - box.x, y * box.width + right(part) - box.x);
  }
  return { grey: { box, levels }, wanted };
}

/**
 * Returns the bounds of what looks like text among the wanted pixels, if anything does. Text has many edges in a row, in
 * other places than the row above. Borders and grids have few, or the same ones.
 */
export function textBounds({ box, levels }: Grey, wanted: Uint8Array): Region | undefined {
  const cells: Region[] = [];
  const isEdge = (at: number): boolean =>
    wanted[at] === 1 && Math.abs((levels[at] as number) - (levels[at - 1] as number)) >= EDGE;
  for (let top = 1; top < box.height; top += CELL.height / 2) {
    for (let left = 1; left < box.width; left += CELL.width) {
      let busyRows = 0;
      for (let y = top; y < Math.min(top + CELL.height, box.height); y++) {
        let [edges, fresh] = [0, 0];
        for (let at = y * box.width + left, end = at + Math.min(CELL.width, box.width - left); at < end; at++) {
          if (!isEdge(at)) continue;
          edges++;
          if (wanted[at - box.width] === 1 && !isEdge(at - box.width)) fresh++;
        }
        if (edges >= 6 && fresh >= 1) busyRows++;
      }
      if (busyRows >= 5) cells.push({ x: box.x + left, y: box.y + top, ...CELL });
    }
  }
  return cells.length === 0 ? undefined : intersection(grown(bounds(cells), CELL.width), box);
}

/** Returns an enlarged PGM image in which each wanted pixel is as dark as it differs from its background. */
export async function flattened({ box: { width, height }, levels }: Grey, wanted: Uint8Array): Promise<Buffer> {
  const ink = new Uint8Array(levels.length);
  const histogram = new Uint16Array(256);
  await inBands(Math.ceil(height / TILE), width * TILE * 16, (from, to) => {
    for (let top = from * TILE; top < Math.min(to * TILE, height); top += TILE) {
      for (let left = 0; left < width; left += TILE) {
        histogram.fill(0);
        let count = 0;
        for (let y = Math.max(0, top - RADIUS); y < Math.min(height, top + TILE + RADIUS); y += 2)
          for (let x = Math.max(0, left - RADIUS); x < Math.min(width, left + TILE + RADIUS); x += 2, count++)
            (histogram[levels[y * width + x] as number] as number)++;
        let median = -1;
        for (let below = 0; below * 2 < count; ) below += histogram[++median] as number;
        for (let y = top; y < Math.min(height, top + TILE); y++)
          for (let at = y * width + left; at < y * width + Math.min(width, left + TILE); at++)
            ink[at] = wanted[at] ? Math.min(255, Math.abs((levels[at] as number) - median) * 1.5) : 0;
      }
    }
  });
  eraseCorners(ink, levels, width, height);
  eraseBorders(ink, width, height);
  return enlarged(ink, width, height);
}

/**
 * At the corner of a filled box, the median is the colour outside it, which leaves a wedge that reads as a letter. Unlike
 * a stroke, such a wedge is joined to a wide area of its own colour along both axes.
 */
function eraseCorners(ink: Uint8Array, levels: Uint8Array, width: number, height: number): void {
  const inLongRun = new Uint8Array(ink.length);
  const sweep = (start: number, stride: number, length: number): void => {
    for (let from = 0, at = 1; at <= length; at++) {
      if (
        at < length &&
        Math.abs((levels[start + at * stride] as number) - (levels[start + from * stride] as number)) < EDGE / 2
      )
        continue;
      if (at - from > 2 * RADIUS)
        for (let each = from; each < at; each++) (inLongRun[start + each * stride] as number)++;
      from = at;
    }
  };
  for (let y = 0; y < height; y++) sweep(y * width, 1, width);
  for (let x = 0; x < width; x++) sweep(x, width, height);
  for (let at = 0; at < ink.length; at++) if (inLongRun[at] === 2 && ink[at] && isBroad(at)) ink[at] = 0;

  /** Where two strokes of a large letter cross, the pixels some way along the diagonals have another colour. */
  function isBroad(at: number): boolean {
    const step = RADIUS - 2;
    return [1, -1].some((dy) => [1, -1].some((dx) => levels[at + step * (dy * width + dx)] === levels[at]));
  }
}

function eraseBorders(ink: Uint8Array, width: number, height: number): void {
  const original = ink.slice();
  const sweep = (start: number, stride: number, length: number): void => {
    for (let at = 0, run = 0; at <= length; at++) {
      if (at < length && (original[start + at * stride] as number) >= EDGE) run++;
      else {
        if (run > MAX_STROKE) for (let back = 1; back <= run; back++) ink[start + (at - back) * stride] = 0;
        run = 0;
      }
    }
  };
  for (let y = 0; y < height; y++) sweep(y * width, 1, width);
  for (let x = 0; x < width; x++) sweep(x, width, height);
}

/** Doubles the size by bilinear interpolation. */
async function enlarged(ink: Uint8Array, width: number, height: number): Promise<Buffer> {
  const [wide, high] = [width * OCR_SCALE, height * OCR_SCALE];
  const image = Buffer.alloc(wide * high);
  const beside = (at: number, length: number): number =>
    Math.max(0, Math.min(length - 1, (at >> 1) + (at & 1 ? 1 : -1)));
  await inBands(high, wide, (from, to) => {
    for (let y = from; y < to; y++) {
      const [near, far] = [(y >> 1) * width, beside(y, height) * width];
      const column = (x: number): number => 3 * (ink[near + x] as number) + (ink[far + x] as number);
      for (let x = 0; x < wide; x++) image[y * wide + x] = 255 - ((3 * column(x >> 1) + column(beside(x, width))) >> 4);
    }
  });
  return Buffer.concat([Buffer.from(`P5 ${wide} ${high} 255\n`), image]);
}
