import { SandboxError } from "../../common/errors.js";
import type { MouseButton, Point } from "../../protocol/desktop/types.js";
import { type ActionContext, type ActionHandlers, pause } from "./action.js";
import { holdingKeys } from "./keyboard/index.js";
import { InputEvent } from "./x/connection.js";

const BUTTONS: Record<MouseButton, number> = { left: 1, middle: 2, right: 3, back: 8, forward: 9 };
const WHEEL = { up: 4, down: 5, left: 6, right: 7 };
const DRAG_MS = 100;
/** Toolkits start a drag only after several motions, and merge those that come within one frame. */
const DRAG_STEP_MS = 10;
/** Chromium takes two presses with one timestamp for the same press, and sees no double click. */
const BETWEEN_CLICKS_MS = 5;
const BUTTON_1_MASK = 0x100;
/**
 * How long a window manager may delay a click. It usually takes under a millisecond, so the first polls do not sleep.
 */
const FROZEN_MS = 2000;
const QUICK_TRIES = 10;

export const pointerActions: ActionHandlers<
  "move" | "click" | "mouseDown" | "mouseUp" | "drag" | "scroll" | "cursor" | "size"
> = {
  async move(point, context) {
    (await prepareMove(point, context))();
  },

  async click({ button = "left", count = 1, keys = [], ...point }, context) {
    const move = await prepareMove(point, context);
    await holdingKeys(keys, context, async () => {
      move();
      for (let done = 0; done < count; done++) {
        if (done > 0) await pause(BETWEEN_CLICKS_MS, context);
        press(button, context);
        await release(button, context);
      }
    });
  },

  async mouseDown({ button = "left", ...point }, context) {
    (await prepareMove(point, context))();
    press(button, context);
  },

  async mouseUp({ button = "left", ...point }, context) {
    (await prepareMove(point, context))();
    await release(button, context);
  },

  async drag({ path, button = "left", keys = [], durationMs = DRAG_MS }, context) {
    await checkOnScreen(path, context);
    await holdingKeys(keys, context, async () => {
      const stepsEach = Math.max(1, Math.round(durationMs / DRAG_STEP_MS / (path.length - 1)));
      const stepMs = durationMs / stepsEach / (path.length - 1);
      let from = path[0] as Point;
      moveTo(from, context);
      press(button, context);
      try {
        for (const to of path.slice(1)) {
          for (let step = 1; step <= stepsEach; step++) {
            const along = (axis: keyof Point): number =>
              Math.round(from[axis] + ((to[axis] - from[axis]) * step) / stepsEach);
            moveTo({ x: along("x"), y: along("y") }, context);
            if (stepMs >= 1) await pause(stepMs, context);
          }
          from = to;
        }
      } finally {
        await release(button, context);
      }
    });
  },

  async scroll({ dx = 0, dy = 0, keys = [], ...point }, context) {
    const move = await prepareMove(point, context);
    // A fraction of a notch still scrolls.
    const notches = (amount: number): number => (amount === 0 ? 0 : Math.max(1, Math.round(Math.abs(amount))));
    await holdingKeys(keys, context, async () => {
      move();
      tap(dy > 0 ? WHEEL.down : WHEEL.up, notches(dy), context);
      tap(dx > 0 ? WHEEL.right : WHEEL.left, notches(dx), context);
    });
  },

  async cursor(_, { x }) {
    const { rootX, rootY } = await x.request<{ rootX: number; rootY: number }>("QueryPointer", x.root);
    return { x: rootX, y: rootY };
  },

  size: (_, { x }) => x.size(),
};

/** Validates an optional point, and returns a function that moves the pointer there. */
async function prepareMove({ x, y }: Partial<Point>, context: ActionContext): Promise<() => void> {
  if (x === undefined && y === undefined) return () => {};
  if (x === undefined || y === undefined) throw new SandboxError("INVALID_ARGUMENT", "Give both x and y, or neither.");
  await checkOnScreen([{ x, y }], context);
  return () => moveTo({ x, y }, context);
}

async function checkOnScreen(points: Point[], context: ActionContext): Promise<void> {
  const { width, height } = await context.x.size();
  const outside = points.find(({ x, y }) => x < 0 || y < 0 || x >= width || y >= height);
  if (!outside) return;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `(${outside.x}, ${outside.y}) is off the screen, which is ${width}×${height}. Use x from 0 to ${width - 1} and y from 0 to ${height - 1}.`,
  );
}

function moveTo(point: Point, { x }: ActionContext): void {
  x.input(InputEvent.motion, 0, point.x, point.y);
}

function tap(button: number, count: number, { x }: ActionContext): void {
  for (let done = 0; done < count; done++) {
    x.input(InputEvent.buttonDown, button);
    x.input(InputEvent.buttonUp, button);
  }
}

function press(button: MouseButton, { x, held }: ActionContext): void {
  x.input(InputEvent.buttonDown, BUTTONS[button]);
  held.set(`button ${button}`, () => x.input(InputEvent.buttonUp, BUTTONS[button]));
}

async function release(button: MouseButton, context: ActionContext): Promise<void> {
  context.x.input(InputEvent.buttonUp, BUTTONS[button]);
  context.held.delete(`button ${button}`);
  await untilDelivered(button, context);
}

/**
 * A window manager freezes the pointer at a press, until it has given the window the focus. Keys are not frozen, and
 * would overtake the click. The button counts as down for as long as its release is held up.
 */
async function untilDelivered(button: MouseButton, context: ActionContext): Promise<void> {
  const { x } = context;
  const deadline = performance.now() + FROZEN_MS;
  const mask = BUTTON_1_MASK << (BUTTONS[button] - 1);
  for (let tries = 0; performance.now() < deadline; tries++) {
    if (((await x.request<{ keyMask: number }>("QueryPointer", x.root)).keyMask & mask) === 0) return;
    if (tries >= QUICK_TRIES) await pause(1, context);
  }
}
