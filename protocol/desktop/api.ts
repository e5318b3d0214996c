import { types } from "node:util";
import * as v from "valibot";
import { UndoOnAbort } from "../../common/abort.js";
import { SandboxError } from "../../common/errors.js";
import { abortSignal } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { joined, type Payload } from "../link/frames.js";
import type { Reply, RequestOptions } from "../link/peer.js";
import { type ActionName, type ActionResult, desktopActions } from "./actions.js";
import type * as Types from "./types.js";

/** Sends one `desktop` request. Requests must be sent in the order of the calls. */
export type SendAction = (
  request: { action: string; params: unknown },
  options: RequestOptions,
) => Promise<Reply<unknown>>;

/** A screen, a pointer and a keyboard. Actions keep their order, and have reached the X server when they resolve. */
export class DesktopApi {
  readonly #send: SendAction;
  /** The keys and buttons that are down until a signal fires. */
  readonly #held = new UndoOnAbort();

  /** @internal */
  constructor(send: SendAction) {
    this.#send = send;
  }

  /** Clicks at a point. Without `x` and `y`, clicks where the pointer is. */
  click(x?: number, y?: number, options?: Types.ClickOptions): Promise<void>;
  /** Clicks an element where it is now. Fails with `NOT_FOUND` if it is gone, covered or has another label. */
  click(element: Types.DesktopElement, options?: Types.ClickOptions): Promise<void>;
  click(
    x?: number | Types.DesktopElement,
    y?: number | Types.ClickOptions,
    options?: Types.ClickOptions,
  ): Promise<void> {
    if (typeof x === "object" && x !== null && typeof y !== "number")
      return this.#requestValue("click", { element: x }, y);
    return this.#requestValue("click", { x, y }, options);
  }

  /** Moves the pointer. */
  move(x: number, y: number, options?: Types.ActionOptions): Promise<void> {
    return this.#requestValue("move", { x, y }, options);
  }

  /** Presses a button at the first point, moves through the others, and releases it at the last. */
  drag(path: readonly (Types.Point | readonly [x: number, y: number])[], options?: Types.DragOptions): Promise<void> {
    const points = Array.isArray(path)
      ? path.map((each) => (Array.isArray(each) ? { x: each[0], y: each[1] } : each))
      : path;
    return this.#requestValue("drag", { path: points }, options);
  }

  /** Turns the mouse wheel. */
  scroll(options: Types.ScrollOptions): Promise<void> {
    return this.#requestValue("scroll", {}, options);
  }

  /** Presses a button. It stays down until `mouseUp`, an abort of `signal`, or a disconnection. */
  mouseDown(options?: Types.ButtonOptions & Partial<Types.Point>): Promise<void>;
  mouseDown(x: number, y: number, options?: Types.ButtonOptions): Promise<void>;
  async mouseDown(...args: unknown[]): Promise<void> {
    const options = buttonOptions(args);
    const button = options?.button ?? "left";
    const pressing = this.#requestValue("mouseDown", {}, options);
    await this.#held.add(`button ${button}`, pressing, options?.signal, () => this.mouseUp({ button }));
  }

  /** Releases a button. */
  mouseUp(options?: Types.ButtonOptions & Partial<Types.Point>): Promise<void>;
  mouseUp(x: number, y: number, options?: Types.ButtonOptions): Promise<void>;
  mouseUp(...args: unknown[]): Promise<void> {
    const options = buttonOptions(args);
    return this.#held.remove(`button ${options?.button ?? "left"}`, this.#requestValue("mouseUp", {}, options));
  }

  /** Types any Unicode text exactly, whatever the keyboard's layout. */
  type(text: string, options?: Types.TypeOptions): Promise<void> {
    return this.#requestValue("type", { text }, options);
  }

  /** Presses a key or a chord: "Enter", "ctrl+c" or ["ctrl", "c"]. */
  press(keys: string | readonly string[], options?: Types.PressOptions): Promise<void> {
    return this.#requestValue("press", { keys: typeof keys === "string" ? [keys] : keys }, options);
  }

  /** Presses a key. It stays down until `keyUp`, an abort of `signal`, or a disconnection. */
  async keyDown(key: string, options?: Types.ActionOptions): Promise<void> {
    const pressing = this.#requestValue("keyDown", { key }, options);
    await this.#held.add(`key ${key}`, pressing, options?.signal, () => this.keyUp(key));
  }

  /** Releases a key. */
  keyUp(key: string, options?: Types.ActionOptions): Promise<void> {
    return this.#held.remove(`key ${key}`, this.#requestValue("keyUp", { key }, options));
  }

  /** Returns an image of the screen, a PNG by default. */
  async screenshot(options?: Types.ScreenshotOptions): Promise<Buffer> {
    return joined((await this.#request("screenshot", {}, options)).payload);
  }

  /** Lists what can be clicked on the screen. With `annotate`, also returns a screenshot with the elements numbered. */
  elements(options: Types.ElementsOptions & { annotate: true }): Promise<Required<Types.ElementListing>>;
  elements(options?: Types.ElementsOptions): Promise<Types.ElementListing>;
  async elements(options?: Types.ElementsOptions): Promise<Types.ElementListing> {
    const { value, payload } = await this.#request("elements", {}, options);
    const listing = resultOf("elements", value);
    return options?.annotate ? { ...listing, screenshot: joined(payload) } : listing;
  }

  /** Waits for exactly one element to match, and returns it. */
  find(query: Types.ElementQuery, options?: Types.FindOptions): Promise<Types.DesktopElement> {
    const label = query?.label;
    const sent = types.isRegExp(label) ? { ...query, label: { pattern: label.source, flags: label.flags } } : query;
    return this.#requestValue("find", { query: sent }, options);
  }

  /** Returns the visible text in reading order, with an empty line between windows. */
  text(options?: Types.TextOptions): Promise<string> {
    return this.#requestValue("text", {}, options);
  }

  /** Resolves once the screen has stopped changing. */
  waitUntilStill(options?: Types.StillOptions): Promise<void> {
    return this.#requestValue("waitUntilStill", {}, options);
  }

  /** Returns the screen's size in pixels. */
  size(): Promise<{ width: number; height: number }> {
    return this.#requestValue("size", {});
  }

  /** Returns the pointer's position. */
  cursor(): Promise<Types.Point> {
    return this.#requestValue("cursor", {});
  }

  /** Returns the clipboard's text, or an empty string if it holds none. */
  async readClipboard(options?: Types.ActionOptions): Promise<string> {
    return joined((await this.#request("readClipboard", {}, options)).payload).toString();
  }

  /** Puts text on the clipboard. */
  async writeClipboard(text: string, options?: Types.ActionOptions): Promise<void> {
    await this.#request("writeClipboard", {}, options, [
      Buffer.from(validate(v.string(), text, "desktop.writeClipboard")),
    ]);
  }

  /** Starts an application, from a shell line or an argv array. It runs until it exits or the computer stops. */
  launch(
    command: string | readonly string[],
    options?: Types.LaunchOptions,
  ): Promise<{ pid: number; window?: Types.WindowInfo }> {
    return this.#requestValue("launch", { command }, options);
  }

  /** The applications' windows, from the bottom of the stack to the top. */
  windows(): Promise<Types.WindowInfo[]> {
    return this.#requestValue("windows", {});
  }

  /** Gives a window the keyboard focus. */
  focusWindow(id: number): Promise<void> {
    return this.#requestValue("focusWindow", { id });
  }

  /** Moves the top left corner of a window's contents to a point. */
  moveWindow(id: number, x: number, y: number): Promise<void> {
    return this.#requestValue("moveWindow", { id, x, y });
  }

  /** Sets the size of a window's contents. */
  resizeWindow(id: number, width: number, height: number): Promise<void> {
    return this.#requestValue("resizeWindow", { id, width, height });
  }

  maximizeWindow(id: number): Promise<void> {
    return this.#requestValue("maximizeWindow", { id });
  }

  minimizeWindow(id: number): Promise<void> {
    return this.#requestValue("minimizeWindow", { id });
  }

  /** Asks the application to close the window, as its close button does. */
  closeWindow(id: number): Promise<void> {
    return this.#requestValue("closeWindow", { id });
  }

  async #requestValue<Name extends ActionName>(
    name: Name,
    params: object,
    options?: object,
  ): Promise<ActionResult<Name>> {
    return resultOf(name, (await this.#request(name, params, options)).value);
  }

  async #request(
    action: ActionName,
    params: object,
    options: unknown = {},
    payload?: Payload,
  ): Promise<Reply<unknown>> {
    const what = `desktop.${action}`;
    const { signal, ...rest } = validate(
      v.looseObject({ signal: v.optional(abortSignal) }),
      options,
      `${what} options`,
    );
    const schema: v.GenericSchema = desktopActions[action].params;
    return this.#send({ action, params: validate(schema, { ...rest, ...params }, what) }, { signal, payload });
  }
}

function resultOf<Name extends ActionName>(name: Name, value: unknown): ActionResult<Name> {
  const result = v.safeParse(desktopActions[name].result, value);
  if (result.success) return result.output;
  throw new SandboxError("NOT_SERIALIZABLE", `A malformed answer to desktop.${name} arrived.`);
}

/** Merges the arguments of either overload, `(options?)` or `(x, y, options?)`, into one object. */
function buttonOptions([first, y, options]: unknown[]): Types.ButtonOptions | undefined {
  if (y === undefined && options === undefined && typeof first !== "number")
    return first as Types.ButtonOptions | undefined;
  return { ...(options as object), x: first, y } as Types.ButtonOptions;
}
