// Works around what GTK 4's trees get wrong.
import type { Region } from "../../../protocol/desktop/types.js";
import { asPath, Coordinates } from "./application.js";
import { Role, State } from "./constants.js";
import { has, type TreeNode } from "./node.js";

/** A longer row of siblings is a list, not a stack of pages. */
const MAX_PAGES = 100;
/** A hit test also finds nothing on some inner parts of widgets, so it is tried at these fractions of each side. */
const PROBES = [0.5, 0.15, 0.85, 0.3, 0.7];

/** A stack's hidden pages are still called visible, and keep their last size. Only a hit test on them finds nothing. */
export async function onlyDrawn(parent: TreeNode, siblings: TreeNode[]): Promise<TreeNode[]> {
  const sized = siblings.filter(({ box }) => box.width > 0 || box.height > 0);
  if (sized.length > MAX_PAGES) return sized;
  const drawn = await Promise.all(
    sized.map(async (node) => {
      const { app, path, box } = node;
      // A hit test finds nothing on a disabled widget either.
      if (!has(node, State.sensitive) || !sized.some((other) => other !== node && overlaps(other.box, box)))
        return true;
      for (const point of PROBES.flatMap((across) =>
        PROBES.map((down) => [box.x + box.width * across, box.y + box.height * down].map(Math.floor)),
      )) {
        const hitTest = (from: string) =>
          app.call(from, "Component.GetAccessibleAtPoint", "iiu", ...point, Coordinates.window);
        // A widget's hit test finds its descendants but never itself, which only its parent's does.
        const [[inside], [fromParent]] = await Promise.all([hitTest(path), hitTest(parent.path)]);
        if (inside === undefined || asPath(inside) !== undefined || asPath(fromParent) === path) return true;
      }
      return false;
    }),
  );
  return sized.filter((_, index) => drawn[index]);
}

function overlaps(a: Region, b: Region): boolean {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

/** GTK 4 names a widget that has no name after its class. */
export function withoutClassName(name: string): string {
  return /^(Gtk|Adw)[A-Z]\w+$/.test(name) ? "" : name;
}

/** GTK 4 calls a notebook's tabs "Tab", and leaves the underscore of a mnemonic in. The label inside them has neither fault. */
export function gtk4Name(name: string, role: unknown): string {
  const takesMnemonic = role === Role.pageTab || role === Role.button || role === Role.checkBox;
  return (role === Role.pageTab && name === "Tab") || (takesMnemonic && name.includes("_"))
    ? ""
    : withoutClassName(name);
}
