// Gives elements their labels and values.
import { MAX_LABEL_LENGTH, MAX_VALUE_LENGTH } from "../../../protocol/desktop/elements.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { Role, State } from "../accessibility/constants.js";
import { numericValue, otherNames, selectedName, textOf } from "../accessibility/contents.js";
import { flatten, has, isWithin, type TreeNode } from "../accessibility/node.js";
import { bottom, onOneLine, right } from "./geometry.js";
import { isText } from "./roles.js";

/** What these hold is their value, not their label. */
export const FIELDS = ["textbox", "combobox", "spinbutton", "slider"];
const LABELLED_AFTER = ["checkbox", "radio"];
/** How far a neighbour may be, in pixels. Forms align their fields in a column, far from the shorter labels. */
const REACH = { before: 240, after: 40, above: 32 };

/** Returns one line without control characters, of at most `length` UTF-16 units. */
export function oneLine(text: string, length = MAX_LABEL_LENGTH): string {
  const line = text
    .slice(0, length * 20)
    .replace(/[\s\p{Cc}\ufffc\u202a-\u202e\u2066-\u2069]+/gu, " ")
    .trim();
  return shortened(line, length);
}

export function shortened(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** The node's name, or else the text inside it. Unlike a neighbour's text, it does not depend on what else is visible. */
export function ownLabel(node: TreeNode, role: string): string {
  const name = oneLine(node.name);
  if (name || FIELDS.includes(role)) return name;
  const inside = flatten(node).filter((each) => each.role !== Role.password && each.children.length === 0);
  return oneLine(inside.map((each, index) => (adjoins(inside[index - 1], each) ? "" : " ") + each.name).join(""));
}

/** Whether two pieces of text continue one another, as the bold half of a word does. */
function adjoins(before: TreeNode | undefined, after: TreeNode): boolean {
  return before !== undefined && onOneLine(before.box, after.box) && Math.abs(after.box.x - right(before.box)) <= 1;
}

/** What else is visible in an element's window. */
export interface Neighbours {
  /** The text that is in no element. */
  captions: TreeNode[];
  controls: TreeNode[];
}

export async function labelOf(
  node: TreeNode,
  role: string,
  value: string | undefined,
  neighbours: Neighbours,
): Promise<string> {
  const own = ownLabel(node, role);
  // GTK 3 and Qt name a combo box after the option that it shows.
  if (own && !(role === "combobox" && own === value)) return own;
  const { tied, hint, markup } = await otherNames(node);
  return (
    oneLine(tied) ||
    oneLine(withoutMarkup(hint)) ||
    oneLine(neighbourOf(node, role, neighbours)) ||
    own ||
    (FIELDS.includes(role) ? "" : wordsAmong(markup))
  );
}

/** An icon's id or class is often all that says what it does, as "trash" would. Generated names say nothing. */
function wordsAmong(names: string[]): string {
  return oneLine(names.find((name) => /^[a-z][a-z _-]{2,39}$/.test(name)) ?? "");
}

/** Qt's tooltips may be HTML. */
function withoutMarkup(text: string): string {
  return text.startsWith("<") ? text.slice(0, 4000).replace(/<[^<>]*>/g, " ") : text;
}

export async function readValue(node: TreeNode, role: string): Promise<string | undefined> {
  if (!FIELDS.includes(role) || node.role === Role.password || node.role === Role.terminal) return undefined;
  if (role === "slider") return numericValue(node);
  // An editable part of a page keeps its paragraphs in its children.
  const inner = flatten(node)
    .slice(1)
    .filter(isText)
    .map(({ name }) => name)
    .join(" ");
  const isRich = node.children.some((child) => child.children.length > 0);
  let value = (role === "textbox" && isRich && inner) || (await textOf(node));
  if (!value && role === "combobox") {
    const entry = flatten(node).find((each) => each !== node && has(each, State.editable));
    value = entry ? await textOf(entry) : (await selectedName(node)) || inner;
  }
  if (!value && role === "spinbutton" && !node.page) value = await numericValue(node);
  return shortened(value, MAX_VALUE_LENGTH);
}

function neighbourOf(node: TreeNode, role: string, { captions, controls }: Neighbours): string {
  const isField = FIELDS.includes(role) || role === "switch";
  // Among text on both sides, a checkbox takes the one after it, and a field the one before it.
  const penalty = LABELLED_AFTER.includes(role)
    ? { before: 50, after: 0, above: 300 }
    : { before: 0, after: 300, above: 250 };
  const reach = isField || LABELLED_AFTER.includes(role) ? REACH : { before: 16, after: 16, above: -1 };
  let best = { name: "", cost: Number.POSITIVE_INFINITY };
  for (const caption of captions) {
    const [side, gap] = sideOf(caption.box, node.box) ?? [];
    if (!side || gap === undefined || gap > reach[side] || isWithin(caption, node)) continue;
    const cost = gap + penalty[side];
    if (cost >= best.cost) continue;
    // Text on the far side of another control is that one's label.
    const isBetween = ({ box }: TreeNode): boolean => {
      const [itsSide, itsGap = gap] = sideOf(box, node.box) ?? [];
      return itsSide === side && itsGap < gap;
    };
    if (!controls.some(isBetween)) best = { name: caption.name, cost };
  }
  return best.name;
}

function sideOf(text: Region, box: Region): [keyof typeof REACH, gap: number] | undefined {
  const slack = 4;
  if (onOneLine(text, box) && right(text) <= box.x + slack) return ["before", box.x - right(text)];
  if (onOneLine(text, box) && text.x >= right(box) - slack) return ["after", text.x - right(box)];
  const isAbove = bottom(text) <= box.y + slack && text.x < right(box) && right(text) > box.x;
  return isAbove ? ["above", Math.max(0, box.y - bottom(text))] : undefined;
}
