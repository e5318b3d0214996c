// The desktop as a model sees it: perhaps smaller, with coordinates to match.
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import type { Point } from "../../protocol/desktop/types.js";
import { count } from "../../protocol/messages.js";
import { changesScreen, type DesktopAction, type OutputOf, performAction, settle } from "../actions.js";
import type { ScreenOptions } from "./types.js";

interface Size {
  width: number;
  height: number;
}

type Screenshot = DesktopAction & { type: "screenshot" };

const STILL_MS = 200;
const hasDesktop = v.custom(
  (value) => typeof (value as { desktop?: DesktopApi } | undefined)?.desktop?.screenshot === "function",
  "expected a computer, as from await Computer.start({ desktop: true })",
);
export const screenOptions = {
  maxWidth: count,
  maxHeight: count,
  settleMs: v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(300_000)),
};

export class Screen {
  readonly desktop: DesktopApi;
  readonly #limit: Size;
  readonly #settleMs: number;
  #real?: Size;
  /** Whether the screen may have changed since the last screenshot. */
  #changed = false;

  constructor(what: string, computer: { desktop: DesktopApi }, options: ScreenOptions, more: v.ObjectEntries = {}) {
    validate(hasDesktop, computer, what);
    validate(optionsOf({ ...screenOptions, ...more }), options, `${what} options`);
    this.desktop = computer.desktop;
    this.#limit = { width: options.maxWidth ?? 1280, height: options.maxHeight ?? 800 };
    this.#settleMs = options.settleMs ?? 2000;
  }

  /** Cached, because a tool's definition fixes the size for the whole conversation. */
  async sizes(): Promise<{ real: Size; shown: Size }> {
    this.#real ??= await this.desktop.size();
    return { real: this.#real, shown: fit(this.#real, this.#limit, 1) };
  }

  /** Returns the screen pixel at the centre of the model's pixel. */
  async fromModel({ x, y }: Point): Promise<Point> {
    const { real, shown } = await this.sizes();
    if (x < 0 || y < 0 || x >= shown.width || y >= shown.height) {
      const range = `Use x from 0 to ${shown.width - 1} and y from 0 to ${shown.height - 1}.`;
      throw new SandboxError("INVALID_ARGUMENT", `(${x}, ${y}) is off the screen. ${range}`);
    }
    return convert({ x, y }, shown, real);
  }

  async toModel(point: Point): Promise<Point> {
    const { real, shown } = await this.sizes();
    return convert(point, real, shown);
  }

  /** Performs an action. A screenshot first waits for the effects of earlier actions to be drawn. */
  async perform<Action extends DesktopAction>(action: Action, signal?: AbortSignal): Promise<OutputOf<Action>> {
    if (action.type === "screenshot") await this.settle(signal);
    this.#changed ||= changesScreen(action);
    return performAction(this.desktop, action, signal);
  }

  /** Waits for the effects of earlier actions to be drawn. */
  async settle(signal?: AbortSignal): Promise<void> {
    if (!this.#changed || this.#settleMs === 0) return;
    this.#changed = false;
    await settle(this.desktop, { stillMs: Math.min(STILL_MS, this.#settleMs), timeoutMs: this.#settleMs, signal });
  }

  /** Notes that something other than an action, such as code or a person, may have changed the screen. */
  expectChange(): void {
    this.#changed = true;
  }

  /** Returns a PNG in base64. */
  async screenshot(signal?: AbortSignal): Promise<string> {
    return (await this.perform(await this.screenshotAction(), signal)).toString("base64");
  }

  async screenshotAction(): Promise<Screenshot> {
    return { type: "screenshot", ...(await this.sizes()).shown };
  }

  /** Captures a region from the unscaled screen, and enlarges it to fit the size of a screenshot. */
  async zoomAction([left, top, right, bottom]: [number, number, number, number]): Promise<Screenshot> {
    const { real, shown } = await this.sizes();
    if (left < 0 || top < 0 || right <= left || bottom <= top || right > shown.width || bottom > shown.height) {
      const rule = `0 <= x0 < x1 <= ${shown.width} and 0 <= y0 < y1 <= ${shown.height}`;
      throw new SandboxError("INVALID_ARGUMENT", `The region must be [x0, y0, x1, y1], with ${rule}.`);
    }
    const x = Math.floor((left * real.width) / shown.width);
    const y = Math.floor((top * real.height) / shown.height);
    const width = Math.ceil((right * real.width) / shown.width) - x;
    const height = Math.ceil((bottom * real.height) / shown.height) - y;
    const region = { x, y, width, height };
    return { type: "screenshot", region, ...fit(region, shown, Infinity) };
  }
}

function fit(size: Size, box: Size, maxFactor: number): Size {
  const factor = Math.min(maxFactor, box.width / size.width, box.height / size.height);
  const scaled = (length: number): number => Math.max(1, Math.round(length * factor));
  return { width: scaled(size.width), height: scaled(size.height) };
}

function convert({ x, y }: Point, from: Size, to: Size): Point {
  const along = (value: number, side: keyof Size): number =>
    Math.min(to[side] - 1, Math.floor(((value + 0.5) * to[side]) / from[side]));
  return { x: along(x, "width"), y: along(y, "height") };
}
