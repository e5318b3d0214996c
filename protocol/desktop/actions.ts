// What the `desktop` request can do: each action's parameters and result. docs/desktop.md describes them.
import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { MIB } from "../limits.js";
import { command, count, durationMs, guestPath, plainName, variables } from "../messages.js";
import { element, elementQuery, elementToClick, MAX_ELEMENTS, ocrMode, screenText, warnings } from "./elements.js";

export const MAX_TYPED_LENGTH = 100_000;
export const MAX_CLIPBOARD_BYTES = 16 * MIB;

const number = v.pipe(
  v.number(({ received }) => `expected a number, not ${received}`),
  v.finite(({ received }) => `expected a finite number, not ${received}`),
);
/** Rounded, because models often give fractions. */
const pixel = v.pipe(number, v.transform(Math.round));
const length = v.pipe(pixel, v.minValue(1), v.maxValue(16_384));
const notches = v.pipe(number, v.minValue(-1000), v.maxValue(1000));
const pauseMs = v.pipe(number, v.minValue(0), v.maxValue(300_000));
const point = v.object({ x: pixel, y: pixel });
const region = v.object({ x: pixel, y: pixel, width: length, height: length });
const button = v.picklist(["left", "middle", "right", "back", "forward"]);
const key = v.pipe(v.string(), v.nonEmpty("a key cannot be empty"), v.maxLength(200));
/** Each may itself be a chord, such as "ctrl+shift". */
const keys = v.pipe(v.array(key), v.maxLength(32));
const windowId = v.pipe(count, v.maxValue(2 ** 32 - 1));
const nothing = v.void();
const none = optionsOf({});

const windowInfo = v.object({
  id: v.number(),
  title: v.string(),
  /** The application's class, such as "XTerm". */
  app: v.string(),
  pid: v.optional(v.number()),
  /** The position and size are those of the contents, without the frame. */
  x: v.number(),
  y: v.number(),
  width: v.number(),
  height: v.number(),
  focused: v.boolean(),
  minimized: v.boolean(),
});

function action<Required extends v.ObjectEntries, Optional extends v.ObjectEntries, R extends v.GenericSchema>(
  required: Required,
  optional: Optional,
  result: R,
) {
  type Output<Entries extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Entries, undefined>>;
  return {
    params: optionsOf(optional, required) as v.GenericSchema<unknown, Output<Required> & Partial<Output<Optional>>>,
    result,
  };
}

/** Without `x` and `y`, a pointer action happens where the pointer is. */
const at = { x: pixel, y: pixel };

export const desktopActions = {
  move: action(at, {}, nothing),
  click: action({}, { ...at, element: elementToClick, button, count: v.pipe(count, v.maxValue(100)), keys }, nothing),
  mouseDown: action({}, { ...at, button }, nothing),
  mouseUp: action({}, { ...at, button }, nothing),
  drag: action(
    { path: v.pipe(v.array(point), v.minLength(2, "a path needs at least two points"), v.maxLength(10_000)) },
    { button, keys, durationMs: pauseMs },
    nothing,
  ),
  scroll: action({}, { ...at, dx: notches, dy: notches, keys }, nothing),
  type: action(
    {
      text: v.pipe(
        v.string(),
        v.maxLength(MAX_TYPED_LENGTH, `over ${MAX_TYPED_LENGTH} characters; paste it from the clipboard instead`),
      ),
    },
    { delayMs: pauseMs },
    nothing,
  ),
  press: action(
    { keys: v.pipe(keys, v.nonEmpty("name at least one key")) },
    { count: v.pipe(count, v.maxValue(1000)), holdMs: pauseMs },
    nothing,
  ),
  keyDown: action({ key }, {}, nothing),
  keyUp: action({ key }, {}, nothing),
  size: { params: none, result: v.object({ width: v.number(), height: v.number() }) },
  cursor: { params: none, result: v.object({ x: v.number(), y: v.number() }) },
  /** Reply payload: the image. */
  screenshot: action(
    {},
    {
      format: v.picklist(["png", "jpeg"]),
      quality: v.pipe(count, v.maxValue(100)),
      region,
      scale: v.pipe(number, v.gtValue(0), v.maxValue(8)),
      width: length,
      height: length,
    },
    nothing,
  ),
  waitUntilStill: action({}, { stillMs: durationMs, timeoutMs: durationMs, region }, nothing),
  /** Reply payload: with `annotate`, the image. */
  elements: action(
    {},
    { annotate: v.boolean(), ocr: ocrMode },
    v.object({ elements: v.pipe(v.array(element), v.maxLength(MAX_ELEMENTS)), warnings }),
  ),
  find: action({ query: elementQuery }, { ocr: ocrMode, timeoutMs: v.union([v.literal(0), durationMs]) }, element),
  text: action({}, { ocr: ocrMode }, screenText),
  /** Reply payload: the text, in UTF-8. */
  readClipboard: { params: none, result: nothing },
  /** Payload: the text, in UTF-8. */
  writeClipboard: { params: none, result: nothing },
  launch: action(
    { command },
    { envName: plainName, env: variables, cwd: guestPath, waitForWindow: v.boolean(), timeoutMs: durationMs },
    v.object({ pid: v.number(), window: v.optional(windowInfo) }),
  ),
  windows: { params: none, result: v.array(windowInfo) },
  focusWindow: action({ id: windowId }, {}, nothing),
  moveWindow: action({ id: windowId, ...at }, {}, nothing),
  resizeWindow: action({ id: windowId, width: length, height: length }, {}, nothing),
  maximizeWindow: action({ id: windowId }, {}, nothing),
  minimizeWindow: action({ id: windowId }, {}, nothing),
  closeWindow: action({ id: windowId }, {}, nothing),
};

export type ActionName = keyof typeof desktopActions;
export type ActionParams<Name extends ActionName> = v.InferOutput<(typeof desktopActions)[Name]["params"]>;
export type ActionResult<Name extends ActionName> = v.InferOutput<(typeof desktopActions)[Name]["result"]>;
