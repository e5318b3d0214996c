// The visible text of the screen.
import { MAX_TEXT_LENGTH } from "../../../protocol/desktop/elements.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { Role, State } from "../accessibility/constants.js";
import { textWithin } from "../accessibility/contents.js";
import { flatten, has, type TreeNode } from "../accessibility/node.js";
import type { ActionContext } from "../action.js";
import { capture } from "../screen/index.js";
import { subtractPageLayers } from "./covers.js";
import { bottom, bounds, inLines, onOneLine, right } from "./geometry.js";
import { FIELDS, readValue, shortened } from "./labels.js";
import { checkSources, type OcrMode, readSurfaces } from "./ocr.js";
import type { Placed } from "./placement.js";
import { hasCaptionBeside, isText } from "./roles.js";
import type { Scene } from "./scene.js";
import type { Phrase } from "./tesseract.js";

/** The names of these describe them, and are not drawn in them. */
const NAMED_ELSEWHERE = ["img", "generic", "slider", "switch"];

type Piece = Phrase & { node?: TreeNode };

export async function readText(scene: Scene, ocr: OcrMode, context: ActionContext): Promise<string> {
  const warnings = checkSources(scene, ocr, context);
  const fromTrees = (await Promise.all(scene.trees.map(piecesOf))).flat();
  const phrases =
    ocr === false ? undefined : await readSurfaces(scene, await capture(context.x), ocr, warnings, context);
  const windows = scene.surfaces.map((surface) => {
    const own = fromTrees.filter((piece) => piece.surface === surface && piece.text.trim() !== "");
    const pages = [...new Set(own.flatMap(({ node }) => node.page ?? []))];
    // A page's own order keeps its columns apart, so each page is sorted among the rest as one piece.
    const wholePages = pages.map((page) => {
      const pieces = own.filter(({ node }) => node.page === page);
      return { text: flow(pieces), box: { ...bounds(pieces.map(({ box }) => box)), height: 1 } };
    });
    const pieces = [...own.filter(({ node }) => !node.page), ...wholePages, ...(phrases?.get(surface) ?? [])];
    return inLines(pieces)
      .map((line) => line.map(({ text }) => text.trim()).join(" "))
      .join("\n");
  });
  // A string has no other place to say that something is missing from it.
  const notes = [...warnings, ...scene.warnings()].map((warning) => `[${warning}]`);
  const text = [...windows.filter(Boolean), ...notes].join("\n\n");
  return shortened(text.replace(/(?![\n\t])\p{Cc}/gu, ""), MAX_TEXT_LENGTH);
}

async function piecesOf(tree: Placed[]) {
  const inFields = new Set(tree.filter(isField).flatMap(({ node }) => flatten(node).slice(1)));
  // The open list of a combo box is inside it too.
  for (const { node, surface } of tree) if (surface.isPopup) inFields.delete(node);
  const texts = new Set(tree.filter(({ node }) => isText(node)).map(({ node }) => node.name.trim()));
  const hasOnlyCaption = ({ node }: Placed): boolean => hasCaptionBeside(node) && !texts.has(node.name.trim());
  const wanted = tree.filter(
    (each) =>
      !inFields.has(each.node) && (isText(each.node) || isField(each) || showsItsName(each) || hasOnlyCaption(each)),
  );
  await subtractPageLayers(tree, wanted);
  return Promise.all(
    wanted
      .filter(({ parts }) => parts.length > 0)
      .map(async (each) => {
        const box = bounds(each.parts);
        return { text: await shownText(each, box), box, node: each.node, surface: each.surface };
      }),
  );
}

/** The text of an editable part of a page is in its children, like any other text there. */
function isField({ node, role = "" }: Placed): boolean {
  const isRich = node.page && node.role !== Role.entry && role === "textbox";
  return FIELDS.includes(role) && role !== "slider" && !isRich;
}

function showsItsName({ node, role }: Placed): boolean {
  if (!role || NAMED_ELSEWHERE.includes(role) || FIELDS.includes(role)) return false;
  // An icon, or a checkbox without its label, is about as wide as it is tall.
  const hasRoom = node.box.width >= Math.min(node.name.length * 4, node.box.height * 2);
  const hasText = flatten(node).some((inner) => isText(inner) && onOneLine(inner.box, node.box));
  return hasRoom && !hasText;
}

async function shownText(placed: Placed, visible: Region): Promise<string> {
  const { node, role = "" } = placed;
  if (isField(placed) && (has(node, State.multiLine) || node.role === Role.terminal)) return textWithin(node, visible);
  if (isField(placed)) return (await readValue(node, role)) ?? "";
  const isLongAndCut = isText(node) && node.box.height > 2 * 24 && visible.height < node.box.height;
  return (isLongAndCut && (await textWithin(node, visible))) || node.name;
}

/** Joins a page's pieces, with a line break wherever one starts below the last. */
function flow(pieces: Piece[]): string {
  let text = "";
  let last: Piece | undefined;
  for (const piece of pieces) {
    if (last && !text.endsWith("\n")) text += separator(last, piece);
    text += piece.text;
    last = piece;
  }
  return text.replace(/ *\n */g, "\n").replace(/ {2,}/g, " ");
}

function separator(before: Piece, after: Piece): string {
  const continuesLine = after.box.y < bottom(before.box) - 4 && bottom(after.box) > before.box.y + 4;
  if (!continuesLine) return "\n";
  const areWords = before.node && after.node && isText(before.node) && isText(after.node);
  return areWords && Math.abs(after.box.x - right(before.box)) <= 1 ? "" : " ";
}
