// Reads the surfaces on the screen, and the trees of the applications that draw them.
import { messageOf, SandboxError } from "../../../common/errors.js";
import { quoted } from "../../../protocol/desktop/elements.js";
import { Application } from "../accessibility/application.js";
import type { BusConnection } from "../accessibility/connection.js";
import { State } from "../accessibility/constants.js";
import { has } from "../accessibility/node.js";
import { MAX_DEPTH, MAX_NODES, TreeReader } from "../accessibility/tree.js";
import type { ActionContext } from "../action.js";
import { subtractNativeLayers } from "./covers.js";
import { oneLine } from "./labels.js";
import { matchWindows, type Placed, place } from "./placement.js";
import { roleOf } from "./roles.js";
import { listSurfaces, type Surface } from "./surfaces.js";

export interface Scene {
  /** From the top of the stack. */
  surfaces: Surface[];
  /** The nodes of each top-level window, in the tree's order. */
  trees: Placed[][];
  /** Why there are no trees at all. */
  unavailable?: SandboxError;
  /** What is missing so far, and why. */
  warnings(): string[];
}

/** Runs `work` while the scene's applications can still be asked. `only` is the bus name of the one application to read. */
export async function withScene<Result>(
  context: ActionContext,
  work: (scene: Scene) => Promise<Result>,
  only?: string,
): Promise<Result> {
  const { x, accessibility, channel } = context;
  let bus: BusConnection | undefined;
  let apps: Application[] = [];
  let unavailable: SandboxError | undefined;
  const stop = (): void => {
    for (const app of apps) app.giveUp("was not read to the end");
  };
  channel.signal.addEventListener("abort", stop);
  try {
    try {
      bus = await accessibility.connect(x);
      apps = (await Application.all(bus)).filter(({ root }) => only === undefined || root[0] === only);
    } catch (error) {
      unavailable =
        error instanceof SandboxError
          ? error
          : new SandboxError("UNAVAILABLE", `The accessibility bus does not work: ${messageOf(error)}`);
    }
    const surfaces = await listSurfaces(x);
    const readers = apps.map((app) => new TreeReader(app));
    const trees = (await Promise.all(readers.map((reader) => readApplication(reader, surfaces)))).flat();
    if (channel.cancelled) throw channel.cancelled;
    const warnings = (): string[] => readers.flatMap((reader) => warningAbout(reader, surfaces) ?? []);
    return await work({ surfaces, trees, unavailable, warnings });
  } finally {
    channel.signal.removeEventListener("abort", stop);
    stop();
    bus?.close();
  }
}

async function readApplication(reader: TreeReader, surfaces: Surface[]): Promise<Placed[][]> {
  const matched = matchWindows(await reader.windows(), reader, surfaces);
  const popups = surfaces.filter(({ isPopup, pid }) => isPopup && (pid === undefined || pid === reader.pid));
  const trees: Placed[][] = [];
  let isBlocked = false;
  for (const surface of surfaces) {
    const window = matched.get(surface);
    if (!window) continue;
    await reader.fill(window, surface.isPopup);
    const placed = place(window, surface, popups, reader.isGtk4);
    subtractNativeLayers(placed);
    if (!isBlocked) await assignRoles(placed);
    trees.push(placed);
    // A modal dialog makes the application's other windows ignore clicks. Chromium's block only one tab.
    isBlocked ||= has(window, State.modal) && !surface.isPopup && !reader.isChromium;
  }
  // Half of a tree would have wrong labels and covers.
  return reader.app.failure ? [] : trees;
}

async function assignRoles(placed: Placed[]): Promise<void> {
  const visible = placed.filter(({ parts, unclipped }) => parts.length + unclipped.length > 0);
  await Promise.all(visible.map(async (each) => Object.assign(each, { role: await roleOf(each.node) })));
}

function warningAbout({ app, pid, isCut }: TreeReader, surfaces: Surface[]): string | undefined {
  const title = surfaces.find((surface) => surface.pid === pid && surface.title)?.title;
  const who = `The application${title ? ` of ${quoted(oneLine(title, 80))}` : ""}${pid ? ` (pid ${pid})` : ""}`;
  if (app.failure) return `${who} ${app.failure}, so its accessibility tree is left out.`;
  return isCut
    ? `${who} has a tree of over ${MAX_NODES} nodes or ${MAX_DEPTH} levels. The rest is left out.`
    : undefined;
}
