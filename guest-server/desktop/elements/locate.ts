// Finds where an element from an earlier listing is now.
import { SandboxError } from "../../../common/errors.js";
import { quoted } from "../../../protocol/desktop/elements.js";
import type { DesktopElement, Point } from "../../../protocol/desktop/types.js";
import type { ActionContext } from "../action.js";
import { capture } from "../screen/index.js";
import { CLICK_WAIT_MS, subtractPageLayers } from "./covers.js";
import { clickPoint, controlsOf, refOf } from "./from-trees.js";
import { contains } from "./geometry.js";
import { ownLabel } from "./labels.js";
import { elementsFromOcr, readSurfaces } from "./ocr.js";
import { type Scene, withScene } from "./scene.js";
import { listSurfaces, type Surface } from "./surfaces.js";

type Wanted = Pick<DesktopElement, "role" | "label" | "window" | "ref">;
/** Where to click, or why not. */
type Outcome = { point: Point; surface: Surface } | string;

const GONE = "is gone, or is scrolled out of view";
const COVERED = "is covered, or is scrolled out of view";
/** How far OCR's box for the same text may move from one reading to the next. */
const OCR_JITTER = 4;

export async function locate(wanted: Wanted, context: ActionContext): Promise<Point> {
  const [owner] = wanted.ref.split(" ");
  const outcome =
    owner === "ocr"
      ? await withScene(context, (scene) => locateText(wanted, scene, context))
      : await withScene(context, (scene) => locateNode(wanted, scene), owner);
  if (typeof outcome !== "string" && (await isStillOnTop(outcome, context))) return outcome.point;
  throw new SandboxError(
    "NOT_FOUND",
    `The ${wanted.role} ${quoted(wanted.label)} ${typeof outcome === "string" ? outcome : COVERED}, so nothing was clicked. List the elements again.`,
  );
}

async function locateNode({ ref }: Wanted, scene: Scene): Promise<Outcome> {
  if (scene.unavailable) throw scene.unavailable;
  const [, path] = ref.split(" ");
  const tree = scene.trees.find((nodes) => nodes.some(({ node }) => node.path === path));
  if (!tree) return scene.warnings().length > 0 ? `cannot be found (${scene.warnings().join(" ")})` : GONE;
  const controls = controlsOf(tree);
  const control = controls.find(({ node }) => node.path === path);
  if (!control) return COVERED;
  if (refOf(control) !== ref) return `is now the ${control.role} ${quoted(ownLabel(control.node, control.role))}`;
  await subtractPageLayers(tree, [control], CLICK_WAIT_MS);
  if (control.parts.length === 0) return COVERED;
  const point = await clickPoint(control, controls);
  return control.node.app.failure
    ? `cannot be found (${scene.warnings().join(" ")})`
    : { point, surface: control.surface };
}

async function locateText({ label, window, ref }: Wanted, scene: Scene, context: ActionContext): Promise<Outcome> {
  const own = { ...scene, surfaces: scene.surfaces.filter((surface) => surface.window === window) };
  const [, kind, x, y] = ref.split(" ");
  const picture = await capture(context.x);
  // The text may have come from either mode, and they do not always read the same.
  for (const mode of ["auto", true] as const) {
    const phrases = await readSurfaces(own, picture, mode, [], context);
    const same = [...phrases]
      .flatMap(([surface, read]) => elementsFromOcr(surface, read))
      .filter((each) => each.label === label);
    const unmoved = same.find(
      ({ click, surface }) =>
        Math.hypot(click.x - surface.box.x - Number(x), click.y - surface.box.y - Number(y)) <= OCR_JITTER,
    );
    const match = unmoved ?? (kind === "unique" && same.length === 1 ? same[0] : undefined);
    if (match) return { point: match.click, surface: match.surface };
  }
  return "is gone or covered";
}

/** Reading takes time, in which a window may open or move. */
async function isStillOnTop({ point, surface }: Exclude<Outcome, string>, { x }: ActionContext): Promise<boolean> {
  const top = (await listSurfaces(x)).find(
    ({ clip, covers }) => contains(clip, point) && !covers.some((cover) => contains(cover, point)),
  );
  return top?.window === surface.window && top.box.x === surface.box.x && top.box.y === surface.box.y;
}
