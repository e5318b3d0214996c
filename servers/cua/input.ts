// The pointer, the wheel and the keyboard.
import * as v from "valibot";
import { type DesktopAction, DIRECTIONS, performAction, scrollAction } from "../../agents/actions.js";
import type { Desktop } from "../../host/index.js";
import type { MouseButton, Point } from "../../protocol/desktop/types.js";
import { type ClientState, type Command, command, number, oneOf, text } from "./command.js";

const BUTTONS: MouseButton[] = ["left", "middle", "right", "back", "forward"];
/** Cua treats an unknown button as the left one. */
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

/** The pointer moves only if both are given. */
function pointOf({ x, y }: { x?: number | null; y?: number | null }): Partial<Point> {
  return typeof x === "number" && typeof y === "number" ? { x, y } : {};
}

/** A command that translates into one action. */
function row<Entries extends v.ObjectEntries>(
  entries: Entries,
  toAction: (
    params: v.InferOutput<v.ObjectSchema<Entries, undefined>>,
    desktop: Desktop,
  ) => DesktopAction | Promise<DesktopAction>,
): Command {
  return command(entries, async (params, { computer: { desktop }, held }) => {
    const action = await toAction(params, desktop);
    await performAction(desktop, action);
    trackHeld(action, held);
  });
}

function trackHeld(action: DesktopAction, held: ClientState["held"]): void {
  if (action.type === "mouseDown") held.set(`button ${action.button}`, { type: "mouseUp", button: action.button });
  else if (action.type === "mouseUp") held.delete(`button ${action.button}`);
  else if (action.type === "keyDown") held.set(`key ${action.key}`, { type: "keyUp", key: action.key });
  else if (action.type === "keyUp") held.delete(`key ${action.key}`);
}

export const inputCommands: Record<string, Command> = {
  // cua-sandbox asks for its other buttons through this command.
  left_click: row({ ...maybeAt, button }, ({ button, ...point }) => ({ type: "click", ...pointOf(point), button })),
  right_click: row(maybeAt, (point) => ({ type: "click", ...pointOf(point), button: "right" })),
  double_click: row(maybeAt, (point) => ({ type: "click", ...pointOf(point), count: 2 })),
  mouse_down: row({ ...maybeAt, button }, ({ button, ...point }) => ({ type: "mouseDown", ...pointOf(point), button })),
  mouse_up: row({ ...maybeAt, button }, ({ button, ...point }) => ({ type: "mouseUp", ...pointOf(point), button })),
  move_cursor: row(at, ({ x, y }) => ({ type: "move", x, y })),
  drag_to: row({ ...at, button, duration }, async ({ button, duration, ...to }, desktop) => ({
    type: "drag",
    path: [await desktop.cursor(), to],
    button,
    durationMs: duration * 1000,
  })),
  drag: row(
    { path: v.array(v.tuple([number, number], "expected [x, y]")), button, duration },
    ({ path, button, duration }) => ({
      type: "drag",
      path: path.map(([x, y]) => ({ x, y })),
      button,
      durationMs: duration * 1000,
    }),
  ),
  get_cursor_position: command({}, async (_, { computer }) => ({ position: await computer.desktop.cursor() })),

  // `x` and `y` are amounts, and a positive `y` is up. With cua-sandbox's `scroll_x` or `scroll_y`, they are a position.
  scroll: row({ ...at, scroll_x: v.nullish(number), scroll_y: v.nullish(number) }, ({ x, y, scroll_x, scroll_y }) =>
    typeof (scroll_x ?? scroll_y) === "number"
      ? { type: "scroll", x, y, dx: scroll_x ?? 0, dy: -(scroll_y ?? 0) }
      : { type: "scroll", dx: x, dy: -y },
  ),
  scroll_up: row({ clicks }, ({ clicks }) => scrollAction("up", Math.abs(clicks))),
  scroll_down: row({ clicks }, ({ clicks }) => scrollAction("down", Math.abs(clicks))),
  scroll_direction: row({ direction: oneOf(...DIRECTIONS), clicks }, ({ direction, clicks }) =>
    scrollAction(direction, Math.abs(clicks)),
  ),

  type_text: row({ text }, ({ text }) => ({ type: "type", text })),
  press_key: row({ key: text }, ({ key }) => ({ type: "press", keys: [key] })),
  hotkey: row({ keys: v.array(text) }, ({ keys }) => ({ type: "press", keys })),
  key_down: row({ key: text }, ({ key }) => ({ type: "keyDown", key })),
  key_up: row({ key: text }, ({ key }) => ({ type: "keyUp", key })),
};
