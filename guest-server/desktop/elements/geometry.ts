import type { Point, Region } from "../../../protocol/desktop/types.js";

/** A thinner strip than this is not worth a click. */
const MIN_SIDE = 3;
/** Each cover can split every part in four, so only the largest parts are kept. */
const MAX_PARTS = 32;

export const right = ({ x, width }: Region): number => x + width;
export const bottom = ({ y, height }: Region): number => y + height;
export const area = ({ width, height }: Region): number => Math.max(0, width) * Math.max(0, height);

export function between(x: number, y: number, x2: number, y2: number): Region {
  return { x, y, width: Math.max(0, x2 - x), height: Math.max(0, y2 - y) };
}

export function intersection(a: Region, b: Region): Region {
  return between(Math.max(a.x, b.x), Math.max(a.y, b.y), Math.min(right(a), right(b)), Math.min(bottom(a), bottom(b)));
}

export function overlap(a: Region, b: Region): number {
  const width = Math.min(right(a), right(b)) - Math.max(a.x, b.x);
  return width <= 0 ? 0 : width * Math.max(0, Math.min(bottom(a), bottom(b)) - Math.max(a.y, b.y));
}

/** 1 for equal boxes, down to 0 for those that do not touch. */
export function likeness(a: Region, b: Region): number {
  const shared = overlap(a, b);
  return shared && shared / (area(a) + area(b) - shared);
}

export function bounds(parts: Region[]): Region {
  return parts.reduce((a, b) =>
    between(Math.min(a.x, b.x), Math.min(a.y, b.y), Math.max(right(a), right(b)), Math.max(bottom(a), bottom(b))),
  );
}

export function grown({ x, y, width, height }: Region, by: number): Region {
  return { x: x - by, y: y - by, width: width + 2 * by, height: height + 2 * by };
}

export function contains(box: Region, { x, y }: Point): boolean {
  return x >= box.x && y >= box.y && x < right(box) && y < bottom(box);
}

export function centre({ x, y, width, height }: Region): Point {
  return { x: x + (width >> 1), y: y + (height >> 1) };
}

/** Returns what the covers leave of the parts, largest first. The results may overlap, so that each is as large as it can be. */
export function subtract(parts: Region[], covers: Region[]): Region[] {
  let left = parts.filter(isThick);
  for (const cover of covers) {
    if (!left.some((part) => overlap(part, cover) > 0)) continue;
    left = left
      .flatMap((part) =>
        overlap(part, cover) === 0
          ? [part]
          : [
              between(part.x, part.y, right(part), cover.y),
              between(part.x, bottom(cover), right(part), bottom(part)),
              between(part.x, part.y, cover.x, bottom(part)),
              between(right(cover), part.y, right(part), bottom(part)),
            ],
      )
      .filter(isThick)
      .sort((a, b) => area(b) - area(a))
      .slice(0, MAX_PARTS);
  }
  return left;
}

function isThick({ width, height }: Region): boolean {
  return width >= MIN_SIDE && height >= MIN_SIDE;
}

/** Whether two boxes share at least half of the shorter one's height. */
export function onOneLine(a: Region, b: Region): boolean {
  return Math.min(bottom(a), bottom(b)) - Math.max(a.y, b.y) >= Math.min(a.height, b.height) / 2;
}

/** Groups items into lines from top to bottom, each from left to right. A tall item belongs to the line at its top. */
export function inLines<Item extends { box: Region }>(items: Item[]): Item[][] {
  const head = ({ box }: Item): Region => ({ ...box, height: Math.min(box.height, 40) });
  const lines: { band: Region; members: Item[] }[] = [];
  for (const item of items.toSorted((a, b) => a.box.y - b.box.y)) {
    const line = lines.at(-1);
    if (line && onOneLine(line.band, head(item))) {
      line.members.push(item);
      if (head(item).height < line.band.height) line.band = head(item);
    } else lines.push({ band: head(item), members: [item] });
  }
  return lines.map(({ members }) => members.sort((a, b) => a.box.x - b.box.x));
}
