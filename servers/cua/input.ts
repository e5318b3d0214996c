// The pointer, the wheel and the keyboard.
import * as v from "valibot";
import type { MouseButton, Point } from "../../protocol/desktop/types.js";
import { type Command, command, number, oneOf, text } from "./command.js";

const BUTTONS: MouseButton[] = ["left", "middle", "right", "back", "forward"];
/** To Cua, a button that it does not know is the left one. */
const button = v.nullish(
  v.pipe(
    text,
    v.transform((name) => BUTTONS.find((known) => known === name.toLowerCase()) ?? "left"),
  ),
  "left",
);
const at = { x: number, y: number };
const maybeAt = { x: v.nullish(number), y: v.nullish(number) };
const duration = v.nullish(number, 0.5);
const clicks = v.nullish(number, 1);
const DIRECTIONS = { up: { x: 0, y: -1 }, down: { x: 0, y: 1 }, left: { x: -1, y: 0 }, right: { x: 1, y: 0 } };

/** The pointer moves only if both are given. */
function pointOf({ x, y }: { x?: number | null; y?: number | null }): Partial<Point> {
  return typeof x === "number" && typeof y === "number" ? { x, y } : {};
}

function notches(direction: keyof typeof DIRECTIONS, count: number): { dx: number; dy: number } {
  const { x, y } = DIRECTIONS[direction];
  return { dx: x * Math.abs(count), dy: y * Math.abs(count) };
}

export const inputCommands: Record<string, Command> = {
  // cua-sandbox asks for its other buttons through this command.
  left_click: command({ ...maybeAt, button }, (params, { computer }) => {
    const { x, y } = pointOf(params);
    return computer.desktop.click(x, y, { button: params.button });
  }),
  right_click: command(maybeAt, (params, { computer }) => {
    const { x, y } = pointOf(params);
    return computer.desktop.click(x, y, { button: "right" });
  }),
  double_click: command(maybeAt, (params, { computer }) => {
    const { x, y } = pointOf(params);
    return computer.desktop.click(x, y, { count: 2 });
  }),
  mouse_down: command({ ...maybeAt, button }, async ({ button, ...point }, { computer, held }) => {
    await computer.desktop.mouseDown({ ...pointOf(point), button });
    held.set(`button ${button}`, () => computer.desktop.mouseUp({ button }));
  }),
  mouse_up: command({ ...maybeAt, button }, async ({ button, ...point }, { computer, held }) => {
    await computer.desktop.mouseUp({ ...pointOf(point), button });
    held.delete(`button ${button}`);
  }),
  move_cursor: command(at, ({ x, y }, { computer }) => computer.desktop.move(x, y)),
  drag_to: command({ ...at, button, duration }, async ({ button, duration, ...to }, { computer: { desktop } }) =>
    desktop.drag([await desktop.cursor(), to], { button, durationMs: duration * 1000 }),
  ),
  drag: command(
    { path: v.array(v.tuple([number, number], "expected [x, y]")), button, duration },
    ({ path, button, duration }, { computer }) => computer.desktop.drag(path, { button, durationMs: duration * 1000 }),
  ),
  get_cursor_position: command({}, async (_, { computer }) => ({ position: await computer.desktop.cursor() })),

  // `x` and `y` are amounts, and a positive `y` is up. With cua-sandbox's `scroll_x` or `scroll_y`, they are a position.
  scroll: command(
    { ...at, scroll_x: v.nullish(number), scroll_y: v.nullish(number) },
    ({ x, y, scroll_x, scroll_y }, { computer }) =>
      (scroll_x ?? scroll_y ?? undefined) === undefined
        ? computer.desktop.scroll({ dx: x, dy: -y })
        : computer.desktop.scroll({ x, y, dx: scroll_x ?? 0, dy: -(scroll_y ?? 0) }),
  ),
  scroll_up: command({ clicks }, ({ clicks }, { computer }) => computer.desktop.scroll(notches("up", clicks))),
  scroll_down: command({ clicks }, ({ clicks }, { computer }) => computer.desktop.scroll(notches("down", clicks))),
  scroll_direction: command(
    { direction: oneOf("up", "down", "left", "right"), clicks },
    ({ direction, clicks }, { computer }) => computer.desktop.scroll(notches(direction, clicks)),
  ),

  type_text: command({ text }, ({ text }, { computer }) => computer.desktop.type(text)),
  press_key: command({ key: text }, ({ key }, { computer }) => computer.desktop.press(key)),
  hotkey: command({ keys: v.array(text) }, ({ keys }, { computer }) => computer.desktop.press(keys)),
  key_down: command({ key: text }, async ({ key }, { computer, held }) => {
    await computer.desktop.keyDown(key);
    held.set(`key ${key}`, () => computer.desktop.keyUp(key));
  }),
  key_up: command({ key: text }, async ({ key }, { computer, held }) => {
    await computer.desktop.keyUp(key);
    held.delete(`key ${key}`);
  }),
};
