import * as v from "valibot";
import { whenAborted } from "../../common/abort.js";
import { SandboxError } from "../../common/errors.js";
import { abortSignal } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { joined, type Payload } from "../link/frames.js";
import type { Reply, RequestOptions } from "../link/peer.js";
import { type ActionName, type ActionResult, desktopActions } from "./actions.js";
import type * as Types from "./types.js";

/** Sends one `desktop` request. It must do so in the order of its calls. */
export type SendAction = (
  request: { action: string; params: unknown },
  options: RequestOptions,
) => Promise<Reply<unknown>>;

/** A screen, a pointer and a keyboard. Actions keep their order, and have reached the X server when they resolve. */
export class DesktopApi {
  readonly #send: SendAction;

  /** @internal */
  constructor(send: SendAction) {
    this.#send = send;
  }

  /** Without `x` and `y`, clicks where the pointer is. */
  click(x?: number, y?: number, options?: Types.ClickOptions): Promise<void> {
    return this.#act("click", { x, y }, options);
  }

  move(x: number, y: number, options?: Types.ActionOptions): Promise<void> {
    return this.#act("move", { x, y }, options);
  }

  /** Holds a button from the first point to the last. */
  drag(path: readonly (Types.Point | readonly [x: number, y: number])[], options?: Types.DragOptions): Promise<void> {
    const points = Array.isArray(path)
      ? path.map((each) => (Array.isArray(each) ? { x: each[0], y: each[1] } : each))
      : path;
    return this.#act("drag", { path: points }, options);
  }

  scroll(options: Types.ScrollOptions): Promise<void> {
    return this.#act("scroll", {}, options);
  }

  /** The button stays down until `mouseUp`, an abort of `signal`, or the end of this link. */
  mouseDown(options?: Types.ButtonOptions & Partial<Types.Point>): Promise<void>;
  mouseDown(x: number, y: number, options?: Types.ButtonOptions): Promise<void>;
  async mouseDown(...args: unknown[]): Promise<void> {
    const options = buttonOptions(args);
    await this.#act("mouseDown", {}, options);
    undoOnAbort(options?.signal, () => this.mouseUp({ button: options?.button }));
  }

  mouseUp(options?: Types.ButtonOptions & Partial<Types.Point>): Promise<void>;
  mouseUp(x: number, y: number, options?: Types.ButtonOptions): Promise<void>;
  mouseUp(...args: unknown[]): Promise<void> {
    return this.#act("mouseUp", {}, buttonOptions(args));
  }

  /** Types any Unicode text exactly, whatever the keyboard's layout. */
  type(text: string, options?: Types.TypeOptions): Promise<void> {
    return this.#act("type", { text }, options);
  }

  /** Presses a key or a chord: "Enter", "ctrl+c" or ["ctrl", "c"]. */
  press(keys: string | readonly string[], options?: Types.PressOptions): Promise<void> {
    return this.#act("press", { keys: typeof keys === "string" ? [keys] : keys }, options);
  }

  /** The key stays down until `keyUp`, an abort of `signal`, or the end of this link. */
  async keyDown(key: string, options?: Types.ActionOptions): Promise<void> {
    await this.#act("keyDown", { key }, options);
    undoOnAbort(options?.signal, () => this.keyUp(key));
  }

  keyUp(key: string, options?: Types.ActionOptions): Promise<void> {
    return this.#act("keyUp", { key }, options);
  }

  async screenshot(options?: Types.ScreenshotOptions): Promise<Buffer> {
    return joined((await this.#request("screenshot", {}, options)).payload);
  }

  /** Resolves once the screen has stopped changing. */
  waitUntilStill(options?: Types.StillOptions): Promise<void> {
    return this.#act("waitUntilStill", {}, options);
  }

  size(): Promise<{ width: number; height: number }> {
    return this.#act("size", {});
  }

  cursor(): Promise<Types.Point> {
    return this.#act("cursor", {});
  }

  /** Empty if the clipboard holds no text. */
  async readClipboard(options?: Types.ActionOptions): Promise<string> {
    return joined((await this.#request("readClipboard", {}, options)).payload).toString();
  }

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
    return this.#act("launch", { command }, options);
  }

  /** The applications' windows, from the bottom of the stack to the top. */
  windows(): Promise<Types.WindowInfo[]> {
    return this.#act("windows", {});
  }

  focusWindow(id: number): Promise<void> {
    return this.#act("focusWindow", { id });
  }

  moveWindow(id: number, x: number, y: number): Promise<void> {
    return this.#act("moveWindow", { id, x, y });
  }

  resizeWindow(id: number, width: number, height: number): Promise<void> {
    return this.#act("resizeWindow", { id, width, height });
  }

  maximizeWindow(id: number): Promise<void> {
    return this.#act("maximizeWindow", { id });
  }

  minimizeWindow(id: number): Promise<void> {
    return this.#act("minimizeWindow", { id });
  }

  /** Asks the application to close the window, as its close button does. */
  closeWindow(id: number): Promise<void> {
    return this.#act("closeWindow", { id });
  }

  async #act<Name extends ActionName>(name: Name, params: object, options?: object): Promise<ActionResult<Name>> {
    const { value } = await this.#request(name, params, options);
    const result = v.safeParse(desktopActions[name].result, value);
    if (result.success) return result.output;
    throw new SandboxError("NOT_SERIALIZABLE", `A malformed answer to desktop.${name} arrived.`);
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

/** From `(options?)` or `(x, y, options?)`. */
function buttonOptions([first, y, options]: unknown[]): Types.ButtonOptions | undefined {
  if (y === undefined && options === undefined && typeof first !== "number")
    return first as Types.ButtonOptions | undefined;
  return { ...(options as object), x: first, y } as Types.ButtonOptions;
}

function undoOnAbort(signal: AbortSignal | undefined, undo: () => Promise<void>): void {
  // If that fails the link is gone, and the guest has let go by itself.
  const release = (): void => void undo().catch(() => {});
  if (signal?.aborted) release();
  else if (signal) whenAborted(signal, release);
}
