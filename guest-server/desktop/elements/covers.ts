// Takes from each node what other parts of its own window hide: a dialog's backdrop, a sticky header, a popover.
import { setTimeout as sleep } from "node:timers/promises";
import type { Point } from "../../../protocol/desktop/types.js";
import { asPath, Coordinates } from "../accessibility/application.js";
import { Role, State } from "../accessibility/constants.js";
import { labelsOf } from "../accessibility/contents.js";
import { has, isWithin, type TreeNode } from "../accessibility/node.js";
import { MAX_DEPTH } from "../accessibility/tree.js";
import { area, centre, contains, overlap, subtract } from "./geometry.js";
import type { Placed } from "./placement.js";
import { isText } from "./roles.js";

/** The time for all of a listing's hit tests. What is left untested is listed, and tested when it is clicked. */
const BUDGET_MS = 2000;
/** How long an idle page gets to answer one hit test. A click can afford to wait longer. */
const LISTING_WAIT_MS = 25;
export const CLICK_WAIT_MS = 150;
/** A busy browser gets this many of its slowest round trips on top, up to a limit. */
const ROUND_TRIPS = 8;
const MAX_EXTRA_WAIT_MS = 600;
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
export async function subtractPageLayers(placed: Placed[], wanted: Placed[], waitMs = LISTING_WAIT_MS): Promise<void> {
  const deadline = performance.now() + BUDGET_MS;
  const byPath = new Map(placed.map(({ node }) => [node.path, node]));
  const solid = placed.filter(({ node, parts }) => node.page && parts.length > 0 && !isText(node));
  const proof = new Map<TreeNode, number>();
  const topAt = async (node: TreeNode, point: Point): Promise<TreeNode | undefined> => {
    let path: string | undefined = await hitTest(node, point, waitMs);
    // A hit test also finds nodes that the tree leaves out, such as the text in a button.
    for (let steps = 0; path && !byPath.has(path) && steps < MAX_DEPTH; steps++)
      path = asPath(await node.app.property(path, "Accessible.Parent"));
    return byPath.get(path ?? "");
  };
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
        layer = (await isLabelOf(top, node)) ? undefined : here.find((rival) => isWithin(top, rival));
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
async function isLabelOf(top: TreeNode | undefined, control: TreeNode): Promise<boolean> {
  for (let node = top; node; node = node.parent)
    if (node.role === Role.label && (isWithin(control, node) || (await labelsOf(control)).includes(node.path)))
      return true;
  return false;
}

/**
 * Returns the path of the node on top at a point. Chromium answers at once with a guess or with its last result, and asks
 * the page meanwhile. Nothing shows when the page has replied, so the question is repeated until it has had time to.
 */
async function hitTest({ app, page }: TreeNode, { x, y }: Point, waitMs: number): Promise<string> {
  let firstAnswerAt: number | undefined;
  let slowestMs = 0;
  for (;;) {
    const askedAt = performance.now();
    const [top] = await app.call(page?.path ?? "", "Component.GetAccessibleAtPoint", "iiu", x, y, Coordinates.screen);
    firstAnswerAt ??= performance.now();
    slowestMs = Math.max(slowestMs, performance.now() - askedAt);
    const enoughMs = waitMs + Math.min(ROUND_TRIPS * slowestMs, MAX_EXTRA_WAIT_MS);
    if (askedAt - firstAnswerAt >= enoughMs || app.failure) return asPath(top) ?? "";
    await sleep(enoughMs / 3);
  }
}
