// The actions of UI-TARS.
import * as v from "valibot";
import type { ClickOptions, Point } from "../../protocol/desktop/types.js";
import { scrollAction } from "../actions.js";
import type { Screen } from "./screen.js";
import { type ActionTable, direction, row } from "./table.js";

const SCROLL_NOTCHES = 5;
const WAIT_MS = 5000;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t" };

/** The SDK's parser gives a box as JSON, in fractions of the screen. The output is its centre. */
const box = v.pipe(
  v.string(),
  v.transform((text) => text.replace(/[[\]]/g, "").split(",").map(Number.parseFloat)),
  v.check((sides) => [2, 4].includes(sides.length) && sides.every(Number.isFinite), "expected '[x1, y1, x2, y2]'"),
  v.transform(([left = 0, top = 0, right = left, bottom = top]) => ({ x: (left + right) / 2, y: (top + bottom) / 2 })),
  v.check(({ x, y }) => x >= 0 && y >= 0 && x <= 1 && y <= 1, "the box is off the screen"),
);

async function locate({ x, y }: Point, screen: Screen): Promise<Point> {
  const { width, height } = (await screen.sizes()).real;
  return { x: Math.min(width - 1, Math.round(x * width)), y: Math.min(height - 1, Math.round(y * height)) };
}

function click(options: Pick<ClickOptions, "button" | "count">) {
  return row({ start_box: box }, async (input, screen) => ({
    type: "click",
    ...(await locate(input.start_box, screen)),
    ...options,
  }));
}

export function decodeEscapes(text: string): string {
  return text.replace(/\\([nt'"\\])/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}

/** Spaces separate the keys of a chord, except in names such as "page down". */
function chordOf(text: string): string[] {
  return text
    .replace(/\b(page|arrow|caps) (?=up|down|left|right|lock)/gi, "$1")
    .replace(/ \+ /g, " ")
    .split(/\s+/);
}

/** The endings are handled before this table is used. They have rows so that the error for an unknown action lists them. */
const ending = row({}, () => ({ type: "wait", durationMs: 0 }));
export const UI_TARS_ACTIONS: ActionTable = {
  click: click({}),
  left_double: click({ count: 2 }),
  right_single: click({ button: "right" }),
  middle_click: click({ button: "middle" }),
  hover: row({ start_box: box }, async (input, screen) => ({
    type: "move",
    ...(await locate(input.start_box, screen)),
  })),
  drag: row({ start_box: box, end_box: box }, async ({ start_box, end_box }, screen) => ({
    type: "drag",
    path: [await locate(start_box, screen), await locate(end_box, screen)],
  })),
  hotkey: row({ key: v.optional(v.string()), hotkey: v.optional(v.string(), "") }, ({ key, hotkey }) => ({
    type: "press",
    keys: chordOf(key ?? hotkey),
  })),
  type: row({ content: v.string() }, ({ content }) => ({
    type: "type",
    // The SDK's parser does not decode the model's escapes.
    text: decodeEscapes(content),
  })),
  scroll: row({ start_box: v.optional(box), direction }, async ({ start_box, direction }, screen) => ({
    ...scrollAction(direction, SCROLL_NOTCHES),
    ...(start_box && (await locate(start_box, screen))),
  })),
  wait: row({}, () => ({ type: "wait", durationMs: WAIT_MS })),
  finished: ending,
  call_user: ending,
};
