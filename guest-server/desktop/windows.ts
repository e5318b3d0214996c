// Windows, through the requests that the EWMH standard gives every window manager.

import { SandboxError } from "../../common/errors.js";
import type { Point, Region, WindowInfo } from "../../protocol/desktop/types.js";
import { type ActionContext, type ActionHandlers, pause } from "./action.js";
import type { XConnection } from "./x/connection.js";
import { hiddenWindow, packEvent, perConnection, readNumbers, readProperty } from "./x/properties.js";

const CLIENT_MESSAGE = 33;
/** SubstructureNotify and SubstructureRedirect. */
const TO_MANAGER = 0x180000;
/** Managers obey a pager, where they may ignore an application. */
const FROM_PAGER = 2;
/** Positions are those of the contents, not of the frame. */
const STATIC_GRAVITY = 10;
const ICONIC = 3;
const VIEWABLE = 2;
const EFFECT_TIMEOUT_MS = 5000;
const CLOSE_WAIT_MS = 2000;
const POLL_MS = 5;

export const windowActions: ActionHandlers<
  "windows" | "focusWindow" | "moveWindow" | "resizeWindow" | "maximizeWindow" | "minimizeWindow" | "closeWindow"
> = {
  windows: (_, { x }) => listWindows(x),

  async focusWindow({ id }, context) {
    await requestOfManager(id, "_NET_ACTIVE_WINDOW", [FROM_PAGER], context);
    // A window with a modal dialog passes the focus on to that.
    const hasFocus = async (): Promise<boolean> => {
      let [window] = await readNumbers(context.x, context.x.root, "_NET_ACTIVE_WINDOW");
      if (window && window !== id) [window] = await readNumbers(context.x, window, "WM_TRANSIENT_FOR").catch(() => []);
      return window === id;
    };
    await expectEffect(`give window ${id} the focus`, hasFocus, context);
  },

  async moveWindow({ id, x, y }, context) {
    await place(id, { x, y }, context);
    // The manager offsets the position by the border that the application asked for, though it draws none.
    const at = await describe(context.x, id);
    if (at && at.x !== x && at.x - x === at.y - y) await place(id, { x: 2 * x - at.x, y: 2 * y - at.y }, context);
  },

  resizeWindow: ({ id, ...size }, context) => place(id, size, context),

  async maximizeWindow({ id }, context) {
    if ((await describe(context.x, id))?.minimized)
      await requestOfManager(id, "_NET_ACTIVE_WINDOW", [FROM_PAGER], context);
    await setMaximized(id, true, context);
  },

  async minimizeWindow({ id }, context) {
    await requestOfManager(id, "WM_CHANGE_STATE", [ICONIC], context);
    await expectEffect(
      `minimize window ${id}`,
      async () => (await describe(context.x, id))?.minimized ?? true,
      context,
    );
  },

  async closeWindow({ id }, context) {
    await requestOfManager(id, "_NET_CLOSE_WINDOW", [0, FROM_PAGER], context);
    // An application may keep its window, to ask about unsaved work.
    await pollUntil(CLOSE_WAIT_MS, async () => !(await windowIds(context.x)).includes(id), context);
  },
};

export async function listWindows(x: XConnection): Promise<WindowInfo[]> {
  const windows = await Promise.all((await windowIds(x)).map((id) => describe(x, id)));
  return windows.filter((window) => window !== undefined);
}

async function hasManager(x: XConnection): Promise<boolean> {
  return (await readNumbers(x, x.root, "_NET_SUPPORTING_WM_CHECK")).length > 0;
}

async function windowIds(x: XConnection): Promise<number[]> {
  if (await hasManager(x)) return readNumbers(x, x.root, "_NET_CLIENT_LIST_STACKING");
  const { children } = await x.request<{ children: number[] }>("QueryTree", x.root);
  const attributes = await Promise.all(
    children.map((id) => x.request<{ mapState: number }>("GetWindowAttributes", id).catch(() => undefined)),
  );
  return children.filter((_, index) => attributes[index]?.mapState === VIEWABLE);
}

/** Returns undefined if the window has just closed. */
async function describe(x: XConnection, id: number): Promise<WindowInfo | undefined> {
  try {
    const [title, oldTitle, names, [pid], [state], [active], { width, height }, origin] = await Promise.all([
      readProperty(x, id, "_NET_WM_NAME"),
      readProperty(x, id, "WM_NAME"),
      readProperty(x, id, "WM_CLASS"),
      readNumbers(x, id, "_NET_WM_PID"),
      readNumbers(x, id, "WM_STATE"),
      readNumbers(x, x.root, "_NET_ACTIVE_WINDOW"),
      x.request<Region>("GetGeometry", id),
      x.request<{ destX: number; destY: number }>("TranslateCoordinates", id, x.root, 0, 0),
    ]);
    const oldEncoding = oldTitle.type === (await x.atom("UTF8_STRING")) ? "utf8" : "latin1";
    return {
      id,
      title: title.type ? title.data.toString() : oldTitle.data.toString(oldEncoding),
      app: names.data.toString().split("\0")[1] ?? "",
      pid,
      x: origin.destX,
      y: origin.destY,
      width,
      height,
      focused: active === id,
      minimized: state === ICONIC,
    };
  } catch (error) {
    if (error instanceof SandboxError) throw error;
    return undefined;
  }
}

async function place(id: number, to: Point | Omit<Region, keyof Point>, context: ActionContext): Promise<void> {
  const { x, y, width, height }: Partial<Region> = to;
  if (Math.max(Math.abs(x ?? 0), Math.abs(y ?? 0)) >= 2 ** 15)
    throw new SandboxError("INVALID_ARGUMENT", `(${x}, ${y}) is out of range. X11 has positions up to ±32767.`);
  // A maximized window would stay as it is.
  await setMaximized(id, false, context);
  const flags = STATIC_GRAVITY | ((x === undefined ? 0b1100 : 0b0011) << 8) | (FROM_PAGER << 12);
  await requestOfManager(id, "_NET_MOVERESIZE_WINDOW", [flags, x ?? 0, y ?? 0, width ?? 0, height ?? 0], context);
}

async function setMaximized(id: number, on: boolean, context: ActionContext): Promise<void> {
  const states = await Promise.all(["VERT", "HORZ"].map((way) => context.x.atom(`_NET_WM_STATE_MAXIMIZED_${way}`)));
  await requestOfManager(id, "_NET_WM_STATE", [Number(on), ...states, FROM_PAGER], context);
}

/** Sends a request about a window, and resolves once the window manager has handled it. */
async function requestOfManager(id: number, message: string, words: number[], context: ActionContext): Promise<void> {
  const { x } = context;
  if (!(await windowIds(x)).includes(id))
    throw new SandboxError("NOT_FOUND", `There is no window ${id}. desktop.windows() lists those that are open.`);
  if (!(await hasManager(x)))
    throw new SandboxError("UNAVAILABLE", "The display has no window manager. Start one, such as openbox.");
  await sendToManager(x, id, message, words);
  await expectEffect("answer", await probeManager(x), context);
}

const probeWindow = perConnection((x) => hiddenWindow(x));

/**
 * Sends a probe, and returns a function that checks for the answer. A manager handles requests in order, so an answer
 * shows that all earlier ones are done.
 */
export async function probeManager(x: XConnection): Promise<() => Promise<boolean>> {
  const probe = probeWindow(x);
  x.send("DeleteProperty", probe, await x.atom("_NET_FRAME_EXTENTS"));
  await sendToManager(x, probe, "_NET_REQUEST_FRAME_EXTENTS", []);
  return async () => (await readProperty(x, probe, "_NET_FRAME_EXTENTS")).type !== 0;
}

async function sendToManager(x: XConnection, id: number, message: string, words: number[]): Promise<void> {
  x.send("SendEvent", x.root, 0, TO_MANAGER, packEvent(CLIENT_MESSAGE, 32, [id, await x.atom(message), ...words]));
}

async function expectEffect(what: string, done: () => Promise<boolean>, context: ActionContext): Promise<void> {
  if (await pollUntil(EFFECT_TIMEOUT_MS, done, context)) return;
  throw new SandboxError(
    "TIMEOUT",
    `The window manager did not ${what} within ${EFFECT_TIMEOUT_MS} ms. Close any open menu, and try again.`,
  );
}

export async function pollUntil(
  ms: number,
  condition: () => Promise<boolean>,
  context: ActionContext,
): Promise<boolean> {
  const deadline = performance.now() + ms;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await pause(POLL_MS, context);
  }
  return true;
}
