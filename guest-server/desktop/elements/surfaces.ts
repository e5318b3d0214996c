// What is stacked on the screen. Unlike `windows()`, this includes menus and other popups, which bypass the window manager.
import type { Region, WindowInfo } from "../../../protocol/desktop/types.js";
import { listWindows } from "../windows.js";
import type { XConnection } from "../x/connection.js";
import { readNumbers } from "../x/properties.js";
import { area, intersection } from "./geometry.js";

const VIEWABLE = 2;
const INPUT_ONLY = 2;

export interface Surface {
  /** The id that its elements get as `window`. */
  window: number;
  title: string;
  pid: number | undefined;
  isPopup: boolean;
  /** Its contents, without the frame. They may reach off the screen. */
  box: Region;
  /** The part of `box` that is on the screen. */
  clip: Region;
  /** The surfaces above it, with their frames. */
  covers: Region[];
}

/** From the top of the stack to the bottom. */
export async function listSurfaces(x: XConnection): Promise<Surface[]> {
  const [{ children }, windows, size] = await Promise.all([
    x.request<{ children: number[] }>("QueryTree", x.root),
    listWindows(x),
    x.size(),
  ]);
  const framed = new Map(
    await Promise.all(windows.map(async (window) => [await frameOf(x, window.id), window] as const)),
  );
  const shown = await Promise.all(children.toReversed().map((id) => describe(x, id).catch(() => undefined)));
  const surfaces: Surface[] = [];
  const covers: Region[] = [];
  for (const each of shown) {
    if (!each) continue;
    const window = each.bypassesManager ? undefined : framed.get(each.id);
    const box = window ? { x: window.x, y: window.y, width: window.width, height: window.height } : each.box;
    const clip = intersection(box, { x: 0, y: 0, ...size });
    const owner = window ?? ownerOf(each, windows);
    const names = { window: owner?.id ?? each.id, title: window?.title ?? "", pid: window?.pid ?? each.pid };
    if (area(clip) > 1) surfaces.push({ ...names, isPopup: !window, box, clip, covers: [...covers] });
    covers.push(each.box);
  }
  return surfaces;
}

function ownerOf({ parent, pid }: { parent?: number; pid?: number }, windows: WindowInfo[]): WindowInfo | undefined {
  return (
    windows.find(({ id }) => id === parent) ?? windows.findLast((window) => pid !== undefined && window.pid === pid)
  );
}

/** Returns the child of the root that holds a window. */
async function frameOf(x: XConnection, window: number): Promise<number> {
  const { parent } = await x.request<{ parent: number }>("QueryTree", window).catch(() => ({ parent: 0 }));
  return parent === x.root || parent === 0 ? window : frameOf(x, parent);
}

async function describe(x: XConnection, id: number) {
  const { mapState, klass, overrideRedirect } = await x.request<Record<string, number>>("GetWindowAttributes", id);
  if (mapState !== VIEWABLE || klass === INPUT_ONLY) return undefined;
  const [{ xPos, yPos, width, height, borderWidth }, [pid], [parent]] = await Promise.all([
    x.request<Record<"xPos" | "yPos" | "width" | "height" | "borderWidth", number>>("GetGeometry", id),
    readNumbers(x, id, "_NET_WM_PID"),
    readNumbers(x, id, "WM_TRANSIENT_FOR"),
  ]);
  const box = { x: xPos, y: yPos, width: width + 2 * borderWidth, height: height + 2 * borderWidth };
  return { id, box, pid, parent, bypassesManager: Boolean(overrideRedirect) };
}
