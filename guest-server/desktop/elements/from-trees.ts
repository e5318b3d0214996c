// Turns the placed nodes of a window into elements.
import { createHash } from "node:crypto";
import type { DesktopElement, Point, Region } from "../../../protocol/desktop/types.js";
import { State } from "../accessibility/constants.js";
import { characterBox, characterCount } from "../accessibility/contents.js";
import { flatten, has, isWithin, type TreeNode } from "../accessibility/node.js";
import { area, bounds, centre, contains, likeness, overlap, subtract } from "./geometry.js";
import { labelOf, ownLabel, readValue } from "./labels.js";
import type { Placed } from "./placement.js";
import { isText, statesOf } from "./roles.js";
import type { Surface } from "./surfaces.js";

export type Found = Omit<DesktopElement, "id"> & { surface: Surface };
export type Control = Placed & { role: string };

/** No single line of ordinary text is this tall. */
const WRAPPED_HEIGHT = 28;

/** Returns the nodes that are elements, without those that only repeat another. */
export function controlsOf(tree: Placed[]): Control[] {
  const all = tree.filter((each): each is Control => each.role !== undefined);
  const byNode = new Map(all.map((each) => [each.node, each]));
  const repeats = new Set<Control>();
  for (const each of all) {
    let outer: Control | undefined;
    for (let node = each.node.parent; node && !outer; node = node.parent) outer = byNode.get(node);
    if (!outer || outer.surface !== each.surface) continue;
    const repeat = repeatAmong(outer, each, byNode);
    if (repeat) repeats.add(repeat);
  }
  return all.filter((each) => !repeats.has(each));
}

/** Returns whichever of two nested controls adds nothing to the other. */
function repeatAmong(outer: Control, inner: Control, controls: Map<TreeNode, Control>): Control | undefined {
  const isAlike = likeness(inner.node.box, outer.node.box) > 0.8;
  if (outer.role === "generic") {
    // A page often handles all clicks on one container, which is then no target itself.
    const isContainer = !hasOwnText(outer.node, controls) || area(outer.node.box) > area(outer.surface.clip) / 4;
    return isAlike || isContainer ? outer : undefined;
  }
  // Toolkits build these from simpler controls. Chromium also shows the chosen option of a closed list.
  if (outer.role === "combobox" && (inner.role !== "option" || !has(outer.node, State.expanded))) return inner;
  if (outer.role === "spinbutton" && inner.role === "textbox") return inner;
  if (outer.role === "button" && inner.role === "button" && !inner.node.page) return inner;
  if (isAlike && outer.role === inner.role) return outer.node.name ? inner : outer;
  return isAlike && inner.role === "generic" ? inner : undefined;
}

function hasOwnText(node: TreeNode, controls: Map<TreeNode, Control>): boolean {
  return node.children.some((child) => !controls.has(child) && (isText(child) || hasOwnText(child, controls)));
}

export async function elementsOf(tree: Placed[], controls: Control[]): Promise<Found[]> {
  // A tab of GTK 3 holds its whole page, and a large clickable area may hold a form.
  const holdsOthers = ({ node }: Control): boolean =>
    controls.some((other) => other.node !== node && isWithin(other.node, node));
  const inControls = new Set(
    controls
      .filter((each) => !(["generic", "tab"].includes(each.role) && holdsOthers(each)))
      .flatMap(({ node }) => flatten(node)),
  );
  const visible = controls.filter(({ parts }) => parts.length > 0);
  const neighbours = {
    captions: tree
      .filter(({ node, parts }) => parts.length > 0 && isText(node) && !inControls.has(node))
      .map(({ node }) => node),
    controls: visible.map(({ node }) => node),
  };
  return Promise.all(
    visible.map(async (control): Promise<Found> => {
      const { node, role, parts, surface } = control;
      const value = await readValue(node, role);
      return {
        role,
        label: await labelOf(node, role, value, neighbours),
        ...(value === undefined ? {} : { value }),
        states: statesOf(node, role),
        // A sliver beside a popup would stretch the box across the popup.
        box: bounds(parts.filter((part) => area(part) * 8 > area(parts[0] as Region))),
        click: await clickPoint(control, controls),
        window: surface.window,
        source: "accessibility",
        ref: refOf(control),
        surface,
      };
    }),
  );
}

/** Lists reuse their nodes for other rows, so a reference holds a digest of the label as well as the node's address. */
export function refOf({ node, role }: Control): string {
  // A combo box may be named after its value, and a browser's tab after its page and its use of memory.
  const label = role === "combobox" || (role === "tab" && !node.page) ? "" : ownLabel(node, role);
  const digest = createHash("sha256").update(`${role} ${label}`).digest("hex").slice(0, 8);
  return `${node.app.root[0]} ${node.path} ${digest}`;
}

/** Returns a point that is on the element itself: not on an element inside it, nor in the gap of a link that wraps. */
export async function clickPoint({ node, parts }: Control, controls: Control[]): Promise<Point> {
  const inner =
    node.children.length === 0
      ? []
      : controls.filter(
          (other) => other.node !== node && overlap(other.node.box, node.box) > 0 && isWithin(other.node, node),
        );
  const free = subtract(
    parts,
    inner.map((other) => other.node.box),
  );
  const onText = (await endsOfWrappedText(node))
    .map(centre)
    .find((point) => free.some((part) => contains(part, point)));
  return onText ?? centre(free[0] ?? (parts[0] as Region));
}

async function endsOfWrappedText(node: TreeNode): Promise<Region[]> {
  if (!node.page || node.box.height < WRAPPED_HEIGHT) return [];
  const texts = flatten(node).filter(isText);
  const [first, last] = [texts[0], texts.at(-1)];
  // Padding shows that it is a block, all of which takes clicks.
  if (!first || !last || likeness(bounds(texts.map(({ box }) => box)), node.box) < 0.9) return [];
  const ends = await Promise.all([
    characterBox(first, 0),
    characterCount(last).then((count) => characterBox(last, count - 1)),
  ]);
  return ends[0].y === ends[1].y ? [] : ends.filter((box) => area(box) > 0);
}
