import { runInNewContext } from "node:vm";
import { distance } from "fastest-levenshtein";
import { messageOf, SandboxError } from "../../../common/errors.js";
import type { ActionParams } from "../../../protocol/desktop/actions.js";
import { describeElement, quoted } from "../../../protocol/desktop/elements.js";
import type { DesktopElement } from "../../../protocol/desktop/types.js";
import { type ActionContext, pause } from "../action.js";
import { oneLine } from "./labels.js";
import { type Listing, listElements } from "./listing.js";
import { withScene } from "./scene.js";

type Query = ActionParams<"find">["query"];

const POLL_MS = 100;
const PATTERN_TIMEOUT_MS = 1000;
const SHOWN = 8;

export async function find(
  { query, ocr = "auto", timeoutMs = 10_000 }: ActionParams<"find">,
  context: ActionContext,
): Promise<DesktopElement> {
  // This refuses a bad pattern before any waiting.
  matching([], query);
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const listing = await withScene(context, async (scene) => {
      if (scene.unavailable || ocr === true) return listElements(scene, ocr, context);
      // OCR is slow, so it is tried only where the trees have no match and text would do.
      const fromTrees = await listElements(scene, false, context);
      const isSettled = (query.role ?? "text") !== "text" || matching(fromTrees.elements, query).length > 0;
      return isSettled || !ocr ? fromTrees : listElements(scene, ocr, context);
    });
    const [match, ...others] = matching(listing.elements, query);
    if (match && others.length === 0) return match;
    if (match) {
      throw new SandboxError(
        "INVALID_ARGUMENT",
        `${others.length + 1} elements match ${describeQuery(query)}. Narrow it by role, label or window, or choose from desktop.elements():${lines([match, ...others])}`,
      );
    }
    if (performance.now() >= deadline) throw notFound(query, timeoutMs, listing);
    await pause(POLL_MS, context);
  }
}

function matching(elements: DesktopElement[], { role, label, window }: Query): DesktopElement[] {
  const candidates = elements.filter(
    (each) => each.role === (role ?? each.role) && each.window === (window ?? each.window),
  );
  if (label === undefined) return candidates;
  if (typeof label === "string") {
    const exact = candidates.filter((each) => each.label === oneLine(label));
    return exact.length > 0 ? exact : candidates.filter((each) => loose(each.label) === loose(label));
  }
  try {
    // A pattern that backtracks without end on a page's label would otherwise stop the whole guest.
    const test = "const expression = new RegExp(pattern, flags); labels.map((label) => label.search(expression) >= 0)";
    const matches = runInNewContext(
      test,
      { ...label, labels: candidates.map((each) => each.label) },
      { timeout: PATTERN_TIMEOUT_MS },
    );
    return candidates.filter((_, index) => matches[index]);
  } catch (error) {
    throw new SandboxError("INVALID_ARGUMENT", `The label's pattern cannot be used: ${messageOf(error)}`);
  }
}

function loose(label: string): string {
  return oneLine(label)
    .toLowerCase()
    .replace(/(?<=\S) ?:$/, "");
}

function notFound(query: Query, timeoutMs: number, { elements, warnings }: Listing): SandboxError {
  const wanted = loose(typeof query.label === "object" ? query.label.pattern : (query.label ?? ""));
  const remoteness = ({ label, role }: DesktopElement): number => {
    const text = loose(label);
    const apart =
      wanted && text.includes(wanted) ? 0.2 : distance(wanted, text) / Math.max(wanted.length, text.length, 1);
    return apart + (role === (query.role ?? role) ? 0 : 0.25);
  };
  const nearest = elements
    .map((each) => ({ each, rank: remoteness(each) }))
    .sort((a, b) => a.rank - b.rank)
    .slice(0, 5)
    .map(({ each }) => each);
  const seen = nearest.length > 0 ? `The nearest are:${lines(nearest)}` : "The screen has no elements.";
  return new SandboxError(
    "NOT_FOUND",
    [`No element matched ${describeQuery(query)} within ${timeoutMs} ms. ${seen}`, ...warnings].join("\n"),
  );
}

function describeQuery({ role, label, window }: Query): string {
  const text =
    typeof label === "object" ? `/${label.pattern}/${label.flags}` : label === undefined ? "" : quoted(label);
  return [role, text, window === undefined ? "" : `in window ${window}`].filter(Boolean).join(" ");
}

function lines(elements: DesktopElement[]): string {
  const shown = elements
    .slice(0, SHOWN)
    .map((each) => `\n  ${describeElement({ ...each, value: undefined })} at (${each.click.x}, ${each.click.y})`);
  return shown.join("") + (elements.length > SHOWN ? `\n  and ${elements.length - SHOWN} more` : "");
}
