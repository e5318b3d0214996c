// The actions of OpenAI's computer tool.
import * as v from "valibot";
import { type ActionTable, number, row } from "./table.js";

/** How far Chromium scrolls for one notch of the wheel. */
const NOTCH_PIXELS = 120;
const WAIT_MS = 2000;

const at = { x: number, y: number };
/** These models name every key in capitals, where "A" does not mean Shift. */
const key = v.pipe(
  v.string(),
  v.transform((name) => (name.length === 1 ? name.toLowerCase() : name)),
);
const keys = v.nullish(v.array(key), []);
const button = v.nullish(v.picklist(["left", "right", "wheel", "middle", "back", "forward"]), "left");
const distance = v.nullish(number, 0);

export const OPENAI_ACTIONS: ActionTable = {
  click: row({ ...at, button, keys }, async ({ button, keys, ...point }, screen) => ({
    type: "click",
    ...(await screen.fromModel(point)),
    button: button === "wheel" ? "middle" : button,
    keys,
  })),
  double_click: row({ ...at, keys }, async ({ keys, ...point }, screen) => ({
    type: "click",
    ...(await screen.fromModel(point)),
    count: 2,
    keys,
  })),
  drag: row({ path: v.array(v.object(at)), keys }, async ({ path, keys }, screen) => {
    const points = [];
    for (const point of path) points.push(await screen.fromModel(point));
    return { type: "drag", path: points, keys };
  }),
  keypress: row({ keys: v.array(key) }, ({ keys }) => ({ type: "press", keys })),
  move: row({ ...at, keys }, async (input, screen) => ({
    type: "move",
    ...(await screen.fromModel(input)),
    keys: input.keys,
  })),
  screenshot: row({}, (_, screen) => screen.screenshotAction()),
  scroll: row({ ...at, scroll_x: distance, scroll_y: distance, keys }, async (input, screen) => {
    const { real, shown } = await screen.sizes();
    // Models ask for a million pixels to reach a page's end.
    const notches = (pixels: number): number =>
      Math.max(-1000, Math.min(1000, (pixels * real.width) / shown.width / NOTCH_PIXELS));
    const [dx, dy] = [notches(input.scroll_x), notches(input.scroll_y)];
    return { type: "scroll", ...(await screen.fromModel(input)), dx, dy, keys: input.keys };
  }),
  type: row({ text: v.string() }, ({ text }) => ({ type: "type", text })),
  wait: row({}, () => ({ type: "wait", durationMs: WAIT_MS })),
};
