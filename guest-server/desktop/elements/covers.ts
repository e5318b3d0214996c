// Takes from each node what other parts of its own window hide: a dialog's backdrop, a sticky header, a popover.
import { setTimeout as sleep } from "node:timers/promises";
import type { Point } from "../../../protocol/desktop/types.js";
import { asPath, Coordinates } from "../accessibility/application.js";
import { Role, State } from "../accessibility/constants.js";
import { has, isWithin, type TreeNode } from "../accessibility/node.js";
import { area, centre, contains, overlap, subtract } from "./geometry.js";
import type { Placed } from "./placement.js";
import { isText } from "./roles.js";

/** The time for all of a listing's hit tests. What is left untested is listed, and tested when it is clicked. */
const BUDGET_MS = 1500;
/** The pauses between the questions of one hit test. A click can afford to wait longer for a busy page. */
const LISTING_PAUSES_MS = [4, 12, 24];
export const CLICK_PAUSES_MS = [10, 30, 60];
/** After a layer has hidden this many nodes in a row, it is taken to hide the others that only it overlaps. */
const ENOUGH_PROOF = 3;
const NATIVE_LAYERS: number[] = [Role.dialog, Role.alert, Role.internalFrame];

/** Native toolkits draw later nodes over earlier ones, and their hit tests ignore that order. */
export function subtractNativeLayers(placed: Placed[]): void {
  for (const [index, layer] of placed.entries()) {
    const { node } = layer;
    if (node.page || !node.parent || !(NATIVE_LAYERS.includes(node.role) || has(node, State.modal))) continue;
    for (const below of placed.slice(0, index))
      if (below.surface === layer.surface && !isWithin(node, below.node))
        below.parts = subtract(below.parts, layer.parts);
  }
}

/** A page's tree does not say what is on top, so the browser is asked wherever one of `wanted` overlaps an unrelated node. */
export async function subtractPageLayers(
  placed: Placed[],
  wanted: Placed[],
  pauses = LISTING_PAUSES_MS,
): Promise<void> {
  const deadline = performance.now() + BUDGET_MS;
  const byPath = new Map(placed.map(({ node }) => [node.path, node]));
  const solid = placed.filter(({ node, parts }) => node.page && parts.length > 0 && !isText(node));
  const proof = new Map<TreeNode, number>();
  const topAt = async (node: TreeNode, point: Point) => byPath.get(await hitTest(node, point, pauses));
  // Overlays come late in most pages. Going backwards meets a dialog before the content that its backdrop hides.
  for (const each of wanted.toReversed()) {
    const { node } = each;
    if (!node.page || each.surface.isPopup) continue;
    const [whole] = each.unclipped;
    if (each.role && whole && !each.parts.some((part) => area(part) > area(whole) / 2) && performance.now() < deadline)
      if (isWithin(await topAt(node, centre(whole)), node)) each.parts = each.unclipped;
    let rivals = solid
      .filter((other) => other.surface === each.surface && areRivals(each, other))
      .map((other) => other.node);
    while (each.parts[0] && rivals.length > 0) {
      const part = each.parts[0];
      const point = centre(part);
      const here = rivals.filter(({ box }) => contains(box, point));
      if (here.length === 0) break;
      let layer = here.find(
        (rival) =>
          (proof.get(rival) ?? 0) >= ENOUGH_PROOF && here.every((other) => isWithin(other, rival) || proof.has(other)),
      );
      if (!layer) {
        if (performance.now() > deadline) break;
        const top = await topAt(node, point);
        layer = isLabelOf(top, node) ? undefined : here.find((rival) => isWithin(top, rival));
        for (const rival of here)
          proof.set(rival, rival === layer ? (proof.get(rival) ?? 0) + 1 : layer ? (proof.get(rival) ?? 0) : 0);
      }
      if (!layer) break;
      const cover = layer;
      each.parts = subtract(each.parts, [cover.box]);
      rivals = rivals.filter((rival) => rival !== cover);
    }
  }
}

function areRivals({ node, parts }: Placed, other: Placed): boolean {
  return (
    parts.some((part) => other.parts.some((theirs) => overlap(part, theirs) > 0)) &&
    !isWithin(node, other.node) &&
    !isWithin(other.node, node)
  );
}

/** Styled checkboxes and floating labels lie over their controls, and pass clicks on to them. */
function isLabelOf(top: TreeNode | undefined, control: TreeNode): boolean {
  for (let node = top; node; node = node.parent)
    if (node.role === Role.label && (isWithin(control, node) || (node.name !== "" && node.name === control.name)))
      return true;
  return false;
}

/**
 * Returns the path of the node on top at a point. Chromium answers at once with a guess or with its last result, and asks
 * the page meanwhile. So the question is repeated until the answer changes, or has had time to.
 */
async function hitTest({ app, page }: TreeNode, { x, y }: Point, pauses: number[]): Promise<string> {
  const ask = async (): Promise<string> =>
    asPath((await app.call(page?.path ?? "", "Component.GetAccessibleAtPoint", "iiu", x, y, Coordinates.screen))[0]) ??
    "";
  let answer = await ask();
  for (const ms of pauses) {
    await sleep(ms);
    answer = await ask();
  }
  return answer;
}
