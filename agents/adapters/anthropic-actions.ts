// The actions of every version of Anthropic's computer tool. Later versions only add to earlier ones.
import * as v from "valibot";
import type { ClickOptions, Point } from "../../protocol/desktop/types.js";
import { scrollAction } from "../actions.js";
import type { Screen } from "./screen.js";
import { type ActionTable, direction, number, row } from "./table.js";

/** The toolset's contract requires this exact text for an action that is skipped. */
export const NOT_EXECUTED = "Not executed: an earlier computer action in this turn failed.";

const coordinate = v.pipe(
  v.strictTuple([number, number], "expected [x, y]"),
  v.transform(([x, y]) => ({ x, y })),
);
const anywhere = v.nullish(coordinate);
const chord = v.pipe(
  v.string(),
  v.transform((keys) => (keys ? [keys] : [])),
);
const held = v.nullish(chord, "");
const seconds = v.pipe(number, v.minValue(0), v.maxValue(300, "at most 300 seconds"));

async function place(point: Point | null | undefined, screen: Screen): Promise<Partial<Point>> {
  return point ? screen.fromModel(point) : {};
}

/** Some models give the keys to hold as `key`. */
function click(options: Pick<ClickOptions, "button" | "count">) {
  return row({ coordinate: anywhere, text: held, key: held }, async ({ coordinate, text, key }, screen) => ({
    type: "click",
    ...(await place(coordinate, screen)),
    ...options,
    keys: [...text, ...key],
  }));
}

function halfClick(type: "mouseDown" | "mouseUp") {
  return row({ coordinate: anywhere }, async ({ coordinate }, screen) => ({
    type,
    ...(await place(coordinate, screen)),
  }));
}

export const ANTHROPIC_ACTIONS: ActionTable = {
  screenshot: row({}, (_, screen) => screen.screenshotAction()),
  zoom: row(
    { region: v.strictTuple([number, number, number, number], "expected [x0, y0, x1, y1]") },
    ({ region }, screen) => screen.zoomAction(region),
  ),
  cursor_position: row({}, () => ({ type: "cursor" })),
  mouse_move: row({ coordinate }, async ({ coordinate }, screen) => ({
    type: "move",
    ...(await screen.fromModel(coordinate)),
  })),
  left_click: click({}),
  right_click: click({ button: "right" }),
  middle_click: click({ button: "middle" }),
  double_click: click({ count: 2 }),
  triple_click: click({ count: 3 }),
  left_mouse_down: halfClick("mouseDown"),
  left_mouse_up: halfClick("mouseUp"),
  left_click_drag: row({ start_coordinate: anywhere, coordinate, text: held }, async (input, screen) => {
    // The first version of the tool drags from where the pointer is.
    const from = await (input.start_coordinate ? screen.fromModel(input.start_coordinate) : screen.desktop.cursor());
    return { type: "drag", path: [from, await screen.fromModel(input.coordinate)], keys: input.text };
  }),
  scroll: row(
    {
      coordinate: anywhere,
      scroll_direction: direction,
      scroll_amount: v.pipe(number, v.minValue(0), v.maxValue(1000)),
      text: held,
    },
    async (input, screen) => ({
      ...scrollAction(input.scroll_direction, input.scroll_amount),
      ...(await place(input.coordinate, screen)),
      keys: input.text,
    }),
  ),
  type: row({ text: v.string() }, ({ text }) => ({ type: "type", text })),
  key: row(
    { text: v.string(), repeat: v.nullish(v.pipe(number, v.integer(), v.minValue(1), v.maxValue(1000)), 1) },
    ({ text, repeat }) => ({ type: "press", keys: [text], count: repeat }),
  ),
  hold_key: row({ text: v.string(), duration: seconds }, ({ text, duration }) => ({
    type: "press",
    keys: [text],
    holdMs: duration * 1000,
  })),
  wait: row({ duration: seconds }, ({ duration }) => ({ type: "wait", durationMs: duration * 1000 })),
};
