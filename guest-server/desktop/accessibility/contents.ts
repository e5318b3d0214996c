// Reads what a node holds: its text, its value and its default action.
import { MAX_TEXT_LENGTH, MAX_VALUE_LENGTH } from "../../../protocol/desktop/elements.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { asPaths, asRegion, asText, Coordinates } from "./application.js";
import { Role } from "./constants.js";
import { withoutClassName } from "./gtk4.js";
import type { TreeNode } from "./node.js";

const LABELLED_BY = 2;

export async function defaultAction({ app, path }: TreeNode): Promise<string> {
  return asText((await app.call(path, "Action.GetName", "i", 0))[0]);
}

/** In a page, these include the element's `tag`, `id` and `class`. */
export async function attributesOf({ app, path }: TreeNode): Promise<Record<string, unknown>> {
  return Object((await app.call(path, "Accessible.GetAttributes"))[0]);
}

export async function numericValue({ app, path }: TreeNode): Promise<string> {
  const value = await app.property(path, "Value.CurrentValue");
  // Chromium keeps single precision, so 0.1 would be 0.10000000149.
  return typeof value === "number" ? String(Number.isInteger(value) ? value : Number(value.toPrecision(7))) : "";
}

export async function characterCount({ app, path, role }: TreeNode): Promise<number> {
  // No text is read without this count, so a password never leaves its application.
  return role === Role.password ? 0 : Number(await app.property(path, "Text.CharacterCount")) || 0;
}

export async function textOf(node: TreeNode): Promise<string> {
  return textBetween(node, 0, Math.min(await characterCount(node), MAX_VALUE_LENGTH));
}

export async function characterBox({ app, path }: TreeNode, offset: number): Promise<Region> {
  return asRegion(await app.call(path, "Text.GetCharacterExtents", "iu", offset, Coordinates.screen));
}

/** Returns the lines of a node's text that lie within `area`, or all of it where the toolkit cannot place characters. */
export async function textWithin(node: TreeNode, area: Region): Promise<string> {
  const count = await characterCount(node);
  if (count === 0) return "";
  const firstBelow = async (y: number): Promise<number> => {
    let [low, high] = [0, count];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      // A line break may have no box, so the character before it stands in.
      let box = await characterBox(node, middle);
      for (let back = 1; box.height <= 0 && back <= Math.min(8, middle); back++)
        box = await characterBox(node, middle - back);
      if (box.y + box.height / 2 >= y) high = middle;
      else low = middle + 1;
    }
    return low;
  };
  const canPlace = (await characterBox(node, 0)).height > 0 || (await characterBox(node, count >> 1)).height > 0;
  const [start, end] = canPlace
    ? await Promise.all([firstBelow(area.y), firstBelow(area.y + area.height)])
    : [0, count];
  return textBetween(node, start, Math.min(end, start + MAX_TEXT_LENGTH));
}

/** The name of the option that a closed combo box shows. */
export async function selectedName(node: TreeNode): Promise<string> {
  const { app } = node;
  const [popup] = asPaths((await app.call(node.path, "Accessible.GetChildren"))[0]);
  for (const owner of popup ? [node.path, popup] : [node.path]) {
    const [option] = asPaths(await app.call(owner, "Selection.GetSelectedChild", "i", 0));
    if (option) return asText(await app.property(option, "Accessible.Name"));
  }
  return "";
}

/** Returns the paths of the labels that are tied to a node. */
export async function labelsOf({ app, path }: TreeNode): Promise<string[]> {
  const [relations] = await app.call(path, "Accessible.GetRelationSet");
  return asPaths(Array.isArray(relations) && relations.find((each) => each?.[0] === LABELLED_BY)?.[1]);
}

/** What the application offers in place of a name: the label that is tied to the node, a placeholder or a tooltip. */
export async function otherNames(node: TreeNode): Promise<{ tied: string; hint: string; markup: string[] }> {
  const { app, path } = node;
  const [[label], attributes, description] = await Promise.all([
    labelsOf(node),
    attributesOf(node),
    app.property(path, "Accessible.Description"),
  ]);
  const { placeholder, "placeholder-text": gtkPlaceholder } = attributes;
  return {
    tied: label ? withoutClassName(asText(await app.property(label, "Accessible.Name"))) : "",
    markup: node.page ? [asText(attributes.id), asText(attributes.class)] : [],
    hint: asText(placeholder) || asText(gtkPlaceholder) || asText(description),
  };
}

async function textBetween({ app, path }: TreeNode, start: number, end: number): Promise<string> {
  if (end <= start) return "";
  // U+FFFC stands for a child node.
  return asText((await app.call(path, "Text.GetText", "ii", start, end))[0]).replaceAll("\ufffc", "");
}
