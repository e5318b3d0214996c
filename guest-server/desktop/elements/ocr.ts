// Reads with OCR what the trees do not describe. An empty canvas has no node at all, so the pixels have to show where.
import { messageOf } from "../../../common/errors.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { Role } from "../accessibility/constants.js";
import type { ActionContext } from "../action.js";
import type { Picture } from "../screen/picture.js";
import type { Found } from "./from-trees.js";
import { area, centre, grown, intersection, subtract } from "./geometry.js";
import { oneLine } from "./labels.js";
import { cutOut, flattened, textBounds } from "./ocr-image.js";
import type { Placed } from "./placement.js";
import { hasCaptionBeside, isText } from "./roles.js";
import type { Scene } from "./scene.js";
import type { Surface } from "./surfaces.js";
import { findTesseract, noTesseract, type Phrase, recognize } from "./tesseract.js";

export type OcrMode = boolean | "auto";

const PICTURES: number[] = [Role.image, Role.icon, Role.video];
/** A clickable area with no text of its own and at least this many pixels may be a canvas. */
const MIN_CANVAS_AREA = 64 * 64;
/** Focus rings and the ends of letters reach this far out of their boxes. */
const MARGIN = 3;

/** Throws if neither source can work, or if OCR was demanded and cannot. Returns warnings about a missing source. */
export function checkSources({ unavailable }: Scene, mode: OcrMode, context: ActionContext): string[] {
  const hasOcr = mode !== false && findTesseract(context) !== undefined;
  if (mode === true && !hasOcr) throw noTesseract();
  if (unavailable && !hasOcr) {
    if (mode === "auto") unavailable.message += ` ${noTesseract().message}`;
    throw unavailable;
  }
  return unavailable ? [unavailable.message] : [];
}

/** Returns each surface's phrases, in screen coordinates. Under "auto", a failure of OCR only adds to `warnings`. */
export async function readSurfaces(
  scene: Scene,
  picture: Picture,
  mode: OcrMode,
  warnings: string[],
  context: ActionContext,
): Promise<Map<Surface, Phrase[]>> {
  const phrases = new Map<Surface, Phrase[]>();
  if (mode === false) return phrases;
  const nodes = scene.trees.flat();
  try {
    for (const surface of scene.surfaces) {
      const own = nodes.filter((each) => each.surface === surface);
      phrases.set(surface, await readSurface(surface, own, picture, mode, context));
    }
  } catch (error) {
    if (mode === true || context.channel.cancelled) throw error;
    warnings.push(`Some text on the screen is in no accessibility tree, and is left out. ${messageOf(error)}`);
  }
  return phrases;
}

async function readSurface(
  surface: Surface,
  nodes: Placed[],
  picture: Picture,
  mode: OcrMode,
  context: ActionContext,
): Promise<Phrase[]> {
  // The screen may have been resized since the surfaces were listed.
  const clip = intersection(surface.clip, { x: 0, y: 0, width: picture.width, height: picture.height });
  if (subtract([clip], surface.covers).length === 0) return [];
  const known = nodes
    .filter((each) => isDescribed(each, mode))
    .flatMap(({ parts, unclipped }) => (parts.length > 0 ? parts : unclipped));
  const hidden = [...surface.covers, ...[...known, ...nodes.flatMap(captionArea)].map((part) => grown(part, MARGIN))];
  const whole = cutOut(picture, clip, hidden);
  const box = mode === true ? clip : textBounds(whole.grey, whole.wanted);
  if (!box) return [];
  const { grey, wanted } = cutOut(picture, box, hidden);
  const phrases = await recognize(await flattened(grey, wanted), context);
  return phrases
    .map(({ text, box: { x, y, width, height } }) => ({ text, box: { x: box.x + x, y: box.y + y, width, height } }))
    .filter((phrase) => subtract([phrase.box], surface.covers).length > 0);
}

/** Guesses where the caption of a page's checkbox is. Without this, every form would need OCR. */
function captionArea({ node, parts }: Placed): Region[] {
  if (parts.length === 0 || !hasCaptionBeside(node)) return [];
  const { x, y, width, height } = node.box;
  return [{ x: x + width, y: y - 2, width: 10 + node.name.length * 10, height: height + 6 }];
}

function isDescribed({ node, role }: Placed, mode: OcrMode): boolean {
  if (node.role === Role.password || isText(node)) return true;
  if (PICTURES.includes(node.role)) return mode !== true;
  if (role === "generic") return area(node.box) < MIN_CANVAS_AREA;
  return role !== undefined || (node.name !== "" && node.children.length === 0 && area(node.box) < MIN_CANVAS_AREA);
}

export function elementsFromOcr(surface: Surface, phrases: Phrase[]): Found[] {
  return phrases.map(({ text, box }) => {
    const click = centre(subtract([box], surface.covers)[0] as Region);
    const isUnique = phrases.filter((other) => other.text === text).length === 1;
    return {
      role: "text",
      label: oneLine(text),
      states: [],
      box: intersection(grown(box, 2), surface.clip),
      click,
      window: surface.window,
      source: "ocr",
      // Text that its window shows more than once is told apart by where in the window it is.
      ref: `ocr ${isUnique ? "unique" : "repeated"} ${click.x - surface.box.x} ${click.y - surface.box.y}`,
      surface,
    };
  });
}
