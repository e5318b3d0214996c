// Draws a box and a number for each element.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { DesktopElement, Region } from "../../../protocol/desktop/types.js";
import type { Picture } from "../screen/picture.js";
import { DIGIT, isInk } from "./digits.js";
import { area, bottom, grown, intersection, overlap, right } from "./geometry.js";
import { edgeCounter } from "./ink.js";

/** Dark enough for white digits. Neighbours get different ones, which ties each number to its box. */
const COLOURS = [0xd00000, 0x0050d0, 0x007a30, 0x9010b0, 0xb05000, 0x00707a, 0xc00070];
const WHITE = 0xffffff;
const PADDING = 2;
/** What it costs a tag to lie on one pixel of another tag, of a visible edge, and of another element. */
const COST = { tag: 100, edge: 6, element: 1 };

export async function annotate(picture: Picture, elements: DesktopElement[]): Promise<Picture> {
  const edgesIn = await edgeCounter(picture);
  const canvas = { ...picture, pixels: picture.pixels.slice() };
  const screen = { x: 0, y: 0, width: picture.width, height: picture.height };
  // Models shrink large screenshots, so the marks grow with the screen.
  const scale = Math.max(1, Math.round(Math.min(picture.width / 1400, picture.height / 800)));
  const colourOf = (id: number): number => COLOURS[id % COLOURS.length] as number;
  const tags = new Map<number, Region>();
  // Small elements have the fewest good places, so they choose first.
  for (const { id, box } of elements.toSorted((a, b) => area(a.box) - area(b.box))) {
    const width = (String(id).length * (DIGIT.width + 1) - 1 + 2 * PADDING) * scale;
    const height = (DIGIT.height + 2 * PADDING) * scale;
    const around = grown(box, width);
    const nearTags = [...tags.values()].filter((tag) => overlap(tag, around) > 0);
    const nearBoxes = elements
      .filter((other) => other.id !== id && overlap(other.box, around) > 0 && overlap(other.box, box) < area(box))
      .map((other) => other.box);
    const sum = (regions: Region[], tag: Region): number =>
      regions.reduce((total, region) => total + overlap(region, tag), 0);
    const choices = placesFor(box, width, height).map(([x, y], rank) => {
      const tag = { x: clamp(x, screen.width - width), y: clamp(y, screen.height - height), width, height };
      const cost =
        sum(nearTags, grown(tag, 1)) * COST.tag +
        // A border along its side hides nothing that matters.
        edgesIn({ ...tag, x: tag.x + 2, width: width - 3 }) * COST.edge +
        sum(nearBoxes, tag) * COST.element +
        rank * 4;
      return { tag, cost };
    });
    tags.set(id, choices.reduce((best, each) => (each.cost < best.cost ? each : best)).tag);
    if (tags.size % 200 === 0) await nextTurn();
  }
  for (const { id, box } of elements) outline(canvas, box, scale, colourOf(id));
  for (const [id, tag] of tags) drawTag(canvas, id, tag, scale, colourOf(id));
  return canvas;
}

/** The top left corners of the places that touch a box, the more natural ones first. */
function placesFor(box: Region, width: number, height: number): [x: number, y: number][] {
  const [left, top, end, low] = [box.x, box.y, right(box) - width, bottom(box) - height];
  const middle = box.y + ((box.height - height) >> 1);
  const centred = box.x + ((box.width - width) >> 1);
  const side = box.height > 3 * height ? top : middle;
  const inside: [number, number][] =
    box.width >= width && box.height >= height
      ? [
          [left, top],
          [end, top],
          [end, low],
          [left, low],
        ]
      : [];
  return [
    ...inside,
    [left - width, side],
    [left, top - height],
    [right(box), side],
    [end, top - height],
    [left, bottom(box)],
    [end, bottom(box)],
    [centred, top - height],
    [centred, bottom(box)],
    [left, top - (height >> 1)],
    [end, top - (height >> 1)],
    [end, middle],
    [left, middle],
  ];
}

function clamp(value: number, max: number): number {
  return Math.max(0, Math.min(value, max));
}

function outline(canvas: Picture, box: Region, thickness: number, colour: number): void {
  fill(canvas, { ...box, height: thickness }, colour);
  fill(canvas, { ...box, y: bottom(box) - thickness, height: thickness }, colour);
  fill(canvas, { ...box, width: thickness }, colour);
  fill(canvas, { ...box, x: right(box) - thickness, width: thickness }, colour);
}

function drawTag(canvas: Picture, id: number, tag: Region, scale: number, colour: number): void {
  fill(canvas, tag, colour);
  for (const [index, digit] of [...String(id)].entries()) {
    const left = PADDING + index * (DIGIT.width + 1);
    for (let y = 0; y < DIGIT.height; y++) {
      for (let x = 0; x < DIGIT.width; x++) {
        const dot = { x: tag.x + (left + x) * scale, y: tag.y + (PADDING + y) * scale, width: scale, height: scale };
        if (isInk(Number(digit), x, y)) fill(canvas, dot, WHITE);
      }
    }
  }
}

function fill({ width, height, pixels }: Picture, region: Region, colour: number): void {
  const box = intersection(region, { x: 0, y: 0, width, height });
  for (let y = box.y; y < bottom(box); y++) pixels.fill(colour, y * width + box.x, y * width + right(box));
}
