// The one form of a desktop action. OpenAI's, Anthropic's, UI-TARS's, MCP's and Cua's actions all translate into it.
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf, toSandboxError } from "../common/errors.js";
import type { DesktopApi } from "../protocol/desktop/api.js";
import type { DesktopElement, MouseButton, Point, Region, StillOptions } from "../protocol/desktop/types.js";

/**
 * Plain JSON, in the real screen's pixels. Fields and defaults are those of the desktop's method of the same name.
 * Without `x` and `y`, a pointer action happens where the pointer is.
 */
export type DesktopAction =
  // With `element`, the click goes where that is now, and `x` and `y` only say where it was.
  | {
      type: "click";
      x?: number;
      y?: number;
      element?: DesktopElement;
      button?: MouseButton;
      count?: number;
      keys?: string[];
    }
  | { type: "move"; x: number; y: number; keys?: string[] }
  | { type: "mouseDown" | "mouseUp"; x?: number; y?: number; button?: MouseButton }
  | { type: "drag"; path: Point[]; button?: MouseButton; keys?: string[]; durationMs?: number }
  | { type: "scroll"; x?: number; y?: number; dx?: number; dy?: number; keys?: string[] }
  | { type: "type" | "writeClipboard"; text: string }
  | { type: "press"; keys: string[]; count?: number; holdMs?: number }
  | { type: "keyDown" | "keyUp"; key: string }
  | { type: "launch"; command: string; waitForWindow?: boolean }
  | { type: "focusWindow" | "closeWindow"; id: number }
  | { type: "screenshot"; region?: Region; width?: number; height?: number }
  | { type: "cursor" }
  | { type: "windows" }
  | { type: "readClipboard" }
  | { type: "wait"; durationMs: number };

/** What the desktop's method of the same name resolves to. */
export type OutputOf<Action extends DesktopAction> = Awaited<ReturnType<DesktopApi[Exclude<Action["type"], "wait">]>>;

export function performAction<Action extends DesktopAction>(
  desktop: DesktopApi,
  action: Action,
  signal?: AbortSignal,
): Promise<OutputOf<Action>>;
export async function performAction(
  desktop: DesktopApi,
  action: DesktopAction,
  signal?: AbortSignal,
): Promise<unknown> {
  const { type: _, ...options } = { ...action, signal };
  switch (action.type) {
    case "click": {
      const { element, button, count, keys } = action;
      const how = { button, count, keys, signal };
      return element ? desktop.click(element, how) : desktop.click(action.x, action.y, how);
    }
    case "move":
      // `move` cannot hold keys, but a scroll of no notches can, and it releases them even on failure.
      return action.keys?.length ? desktop.scroll(options) : desktop.move(action.x, action.y, { signal });
    case "drag":
      return desktop.drag(action.path, options);
    case "press":
      return desktop.press(action.keys, options);
    case "launch":
      return desktop.launch(action.command, options);
    case "mouseDown":
    case "mouseUp":
      return desktop[action.type](options);
    case "scroll":
    case "screenshot":
    case "readClipboard":
      return desktop[action.type](options);
    case "cursor":
    case "windows":
      return desktop[action.type]();
    case "type":
    case "writeClipboard":
      return desktop[action.type](action.text, { signal });
    case "keyDown":
    case "keyUp":
      return desktop[action.type](action.key, { signal });
    case "focusWindow":
    case "closeWindow":
      return desktop[action.type](action.id);
    case "wait":
      return sleep(action.durationMs, undefined, { signal }).catch((error) => Promise.reject(toSandboxError(error)));
    default:
      return action satisfies never;
  }
}

/** Whether the screen may look different after this action. */
export function changesScreen({ type }: DesktopAction): boolean {
  return !["screenshot", "cursor", "windows", "readClipboard", "writeClipboard"].includes(type);
}

/** Waits for the screen to stop changing. A timeout is not an error: a video never stops, but must still be shown. */
export async function settle(desktop: DesktopApi, options: StillOptions): Promise<void> {
  await desktop.waitUntilStill(options).catch((error: unknown) => {
    if (errnoOf(error) !== "TIMEOUT") throw error;
  });
}

export const DIRECTIONS = ["up", "down", "left", "right"] as const;

export function scrollAction(
  direction: (typeof DIRECTIONS)[number],
  notches: number,
): DesktopAction & { type: "scroll" } {
  const distance = { up: { dy: -notches }, down: { dy: notches }, left: { dx: -notches }, right: { dx: notches } };
  return { type: "scroll", dx: 0, dy: 0, ...distance[direction] };
}
