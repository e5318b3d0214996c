// Shows a step's screenshot, with a mark where the pointer acted.
import type { Step, Trace } from "../../host/features/trace/format.js";
import type { Point } from "../../protocol/desktop/types.js";
import { find } from "../dom.js";
import { finished, isRecord } from "./describe.js";

const POINTER_ACTION = /^desktop\.(click|move|mouseDown|mouseUp|scroll|drag)$/;
/** A ring and a dot, as fractions of the screen's width. */
const MARK_RADII = [1 / 60, 1 / 600];

/** Shows the screen before or after the step, or the other one if the trace has only that. */
export function showScreen({ steps, screenshots }: Trace, index: number, wantsBefore: boolean): void {
  const screenshotOf = (step: Step | undefined) => screenshots[finished(step)?.screenshot ?? -1];
  const after = screenshotOf(steps[index]);
  const before = screenshotOf(steps.slice(0, index).findLast(screenshotOf)) ?? screenshots[0];
  const isBefore = Boolean(before) && (wantsBefore || !after);
  const png = isBefore ? before : after;
  find("figure").hidden = !png;
  Object.assign(find("#before"), { disabled: !before, ariaPressed: String(isBefore) });
  Object.assign(find("#after"), { disabled: !after, ariaPressed: String(!isBefore) });

  const image = find<HTMLImageElement>("img");
  const points = pointsOf(steps[index]);
  image.onload = () => mark(image, points);
  if (png) image.src = `data:image/png;base64,${png}`;
  mark(image, points);
}

function pointsOf(step: Step | undefined): Point[] {
  if (!step || !POINTER_ACTION.test(step.kind)) return [];
  const { inputs } = step;
  const given = isRecord(inputs) && Array.isArray(inputs.path) ? inputs.path : [finished(step)?.pointer ?? inputs];
  return given.filter((point) => Number.isFinite(point?.x) && Number.isFinite(point?.y));
}

function mark({ naturalWidth: width, naturalHeight: height }: HTMLImageElement, points: Point[]): void {
  const svg = find<SVGElement>("svg");
  const draw = (tag: string, attributes: Record<string, string | number>): void => {
    const shape = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, String(value));
  };
  const last = points.at(-1);
  svg.replaceChildren();
  if (!last || !width) return;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  if (points.length > 1) draw("polyline", { points: points.map(({ x, y }) => `${x},${y}`).join(" ") });
  for (const radius of MARK_RADII) draw("circle", { cx: last.x, cy: last.y, r: width * radius });
}
