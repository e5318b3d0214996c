// The actions of every version of Anthropic's computer tool. Later versions only add to earlier ones.
import * as v from "valibot";
import type { ClickOptions, Point } from "../../protocol/desktop/types.js";
import { type Action, action, type Context, direction, number, pause, wheel } from "./actions.js";

/** Of the actions that answer with something. */
export type Answer = { text: string } | { png: string };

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

async function place(point: Point | null | undefined, { screen }: Context): Promise<Partial<Point>> {
  return point ? screen.fromModel(point) : {};
}

/** Some models give the keys to hold as `key`. */
function click(options: ClickOptions) {
  return action({ coordinate: anywhere, text: held, key: held }, async ({ coordinate, text, key }, context) => {
    const { x, y } = await place(coordinate, context);
    await context.desktop.click(x, y, { ...options, keys: [...text, ...key], signal: context.signal });
  });
}

function halfClick(half: "mouseDown" | "mouseUp") {
  return action({ coordinate: anywhere }, async ({ coordinate }, context) =>
    context.desktop[half]({ ...(await place(coordinate, context)), signal: context.signal }),
  );
}

// biome-ignore lint/suspicious/noConfusingVoidType: most actions are a call that resolves to void.
export const ACTIONS: Record<string, Action<Answer | void>> = {
  screenshot: action({}, async (_, { screen, signal }) => ({ png: await screen.screenshot(signal) })),
  zoom: action(
    { region: v.strictTuple([number, number, number, number], "expected [x0, y0, x1, y1]") },
    async ({ region }, { screen, signal }) => ({ png: await screen.zoom(region, signal) }),
  ),
  cursor_position: action({}, async (_, { screen, desktop }) => {
    const { x, y } = await screen.toModel(await desktop.cursor());
    return { text: `X=${x},Y=${y}` };
  }),
  mouse_move: action({ coordinate }, async ({ coordinate }, { screen, desktop, signal }) => {
    const { x, y } = await screen.fromModel(coordinate);
    await desktop.move(x, y, { signal });
  }),
  left_click: click({}),
  right_click: click({ button: "right" }),
  middle_click: click({ button: "middle" }),
  double_click: click({ count: 2 }),
  triple_click: click({ count: 3 }),
  left_mouse_down: halfClick("mouseDown"),
  left_mouse_up: halfClick("mouseUp"),
  left_click_drag: action(
    { start_coordinate: anywhere, coordinate, text: held },
    async ({ start_coordinate: start, coordinate, text }, { screen, desktop, signal }) => {
      // The first version drags from where the pointer is.
      const from = await (start ? screen.fromModel(start) : desktop.cursor());
      await desktop.drag([from, await screen.fromModel(coordinate)], { keys: text, signal });
    },
  ),
  scroll: action(
    {
      coordinate: anywhere,
      scroll_direction: direction,
      scroll_amount: v.pipe(number, v.minValue(0), v.maxValue(1000)),
      text: held,
    },
    async (input, context) =>
      context.desktop.scroll({
        ...(await place(input.coordinate, context)),
        ...wheel(input.scroll_direction, input.scroll_amount),
        keys: input.text,
        signal: context.signal,
      }),
  ),
  type: action({ text: v.string() }, ({ text }, { desktop, signal }) => desktop.type(text, { signal })),
  key: action(
    { text: v.string(), repeat: v.nullish(v.pipe(number, v.integer(), v.minValue(1), v.maxValue(1000)), 1) },
    ({ text, repeat }, { desktop, signal }) => desktop.press(text, { count: repeat, signal }),
  ),
  hold_key: action({ text: v.string(), duration: seconds }, ({ text, duration }, { desktop, signal }) =>
    desktop.press(text, { holdMs: duration * 1000, signal }),
  ),
  wait: action({ duration: seconds }, ({ duration }, { signal }) => pause(duration * 1000, signal)),
};
