// Puts the nodes of a tree on the surfaces that draw them, and clips them to their scrollers.
import type { Region } from "../../../protocol/desktop/types.js";
import { Role, State } from "../accessibility/constants.js";
import { flatten, has, type TreeNode } from "../accessibility/node.js";
import type { TreeReader } from "../accessibility/tree.js";
import { area, intersection, likeness, overlap, subtract } from "./geometry.js";
import { letsChildrenOut } from "./roles.js";
import type { Surface } from "./surfaces.js";

/** A frame or a shadow makes a window differ from its node by up to this much. */
const MIN_LIKENESS = 0.5;
const POPUP_ROLES: number[] = [Role.menu, Role.popupMenu, Role.listBox];

export interface Placed {
  node: TreeNode;
  surface: Surface;
  /** What is left of its box inside its scrollers and beside the surfaces above, largest part first. */
  parts: Region[];
  /** In a page, what is left if the ancestors that it reaches out of turn out not to clip. */
  unclipped: Region[];
  /** Set if it is an element. */
  role?: string;
}

/** Pairs each top-level node with the surface that draws it. Applications also list windows that are not on the screen. */
export function matchWindows(
  windows: TreeNode[],
  { pid, isGtk4 }: TreeReader,
  surfaces: Surface[],
): Map<Surface, TreeNode> {
  // An application in a pid namespace of its own gives its windows another pid than the bus sees.
  const own = surfaces.filter((surface) => surface.pid === pid);
  const pairs = windows.flatMap((node) =>
    surfaces.flatMap((surface) => {
      const hasTitle = surface.title !== "" && node.name.startsWith(surface.title);
      const isCandidate =
        own.includes(surface) || (own.length === 0 ? hasTitle : surface.pid === undefined && surface.isPopup);
      const fit = likeness(isGtk4 ? { ...node.box, x: surface.box.x, y: surface.box.y } : node.box, surface.box);
      const score = fit + Number(hasTitle) + Number(has(node, State.active) && surface === own[0]) / 100;
      return isCandidate && fit >= MIN_LIKENESS ? [{ node, surface, score }] : [];
    }),
  );
  const matched = new Map<Surface, TreeNode>();
  for (const { node, surface } of pairs.sort((a, b) => b.score - a.score))
    if (!matched.has(surface) && ![...matched.values()].includes(node)) matched.set(surface, node);
  return matched;
}

/** Returns the window's nodes in the tree's order. A menu among them may be drawn on one of `popups`. */
export function place(window: TreeNode, home: Surface, popups: Surface[], isGtk4: boolean): Placed[] {
  if (isGtk4) {
    moveOnto(window, home);
    // A popover is said to be where its parent is, so only its size shows which popup it is.
    for (const popup of popups) {
      const { width, height } = popup.box;
      const popover = flatten(window).find(({ box, parent }) => parent && box.width === width && box.height === height);
      if (popover) moveOnto(popover, popup);
    }
  }
  const placed: Placed[] = [];
  const visit = (node: TreeNode, surface: Surface, clip: Region, likelyClip: Region): void => {
    const popup = popups.find((each) => each !== surface && isDrawnOn(node, each));
    if (popup) [surface, clip, likelyClip] = [popup, popup.clip, popup.clip];
    else if (has(node, State.modal) && !node.page) [clip, likelyClip] = [surface.clip, surface.clip];
    // Chromium hides what is wholly scrolled out, so a node that shows outside its ancestors is not clipped by them.
    if (node.page && area(node.box) > 0 && overlap(node.box, likelyClip) === 0) likelyClip = clip;
    const within = (region: Region): Region[] => subtract([intersection(node.box, region)], surface.covers);
    placed.push({ node, surface, parts: within(likelyClip), unclipped: within(clip) });
    if (node.role === Role.password) return;
    if (area(node.box) > 0 && node.parent && !letsChildrenOut(node)) {
      likelyClip = intersection(likelyClip, node.box);
      if (!node.page || node.role === Role.webDocument) clip = intersection(clip, node.box);
    }
    for (const child of node.children) {
      // GTK 3 has one node for a menu's title and its popup, so each item has to be tried.
      const below = !popup && POPUP_ROLES.includes(node.role) ? popups.find((each) => holds(each, child)) : undefined;
      if (below) visit(child, below, below.clip, below.clip);
      else visit(child, surface, clip, likelyClip);
    }
  };
  visit(window, home, home.clip, home.clip);
  return placed;
}

function isDrawnOn(node: TreeNode, popup: Surface): boolean {
  return (
    node.parent !== undefined && likeness(node.box, popup.box) >= (POPUP_ROLES.includes(node.role) ? MIN_LIKENESS : 0.9)
  );
}

function holds(popup: Surface, { box, parent }: TreeNode): boolean {
  // A menu's items span their popup, but Chromium's options are only as wide as their text.
  const belongs = parent?.parent?.role === Role.comboBox || box.width > popup.box.width * 0.7;
  return belongs && overlap(box, popup.box) > area(box) / 2;
}

/** Turns positions within a window into screen positions. The window's own border and shadow lie evenly around its node. */
function moveOnto(window: TreeNode, { box }: Surface): void {
  const dx = box.x + ((box.width - window.box.width) >> 1) - window.box.x;
  const dy = box.y + ((box.height - window.box.height) >> 1) - window.box.y;
  for (const node of flatten(window)) node.box = { ...node.box, x: node.box.x + dx, y: node.box.y + dy };
}
