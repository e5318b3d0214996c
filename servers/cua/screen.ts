// The screen, the clipboard, applications and their windows.
import { setTimeout as delay } from "node:timers/promises";
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import type { Desktop } from "../../host/index.js";
import type { WindowInfo } from "../../protocol/desktop/types.js";
import { type Command, command, number, oneOf, text } from "./command.js";

const MAX_JPEG_QUALITY = 95;
/** xdg-open may last as long as the application that it starts, so only an early failure can be reported. */
const OPEN_FAILS_WITHIN_MS = 1000;

/** Screenshots are never scaled, so screen and screenshot coordinates are the same. */
const sameCoordinates = command({ x: number, y: number }, async ({ x, y }) => ({ coordinates: [x, y] }));
const windowId = { window_id: v.union([number, text]) };

async function windowOf(desktop: Desktop, id: number | string): Promise<WindowInfo> {
  const window = (await desktop.windows()).find((each) => each.id === Number(id));
  if (!window) throw new SandboxError("NOT_FOUND", "Window not found");
  return window;
}

function onWindow(work: (window: WindowInfo, desktop: Desktop) => unknown): Command {
  return command(windowId, async ({ window_id }, { computer: { desktop } }) =>
    work(await windowOf(desktop, window_id), desktop),
  );
}

function ofActiveWindow(fields: (window: WindowInfo) => object): Command {
  return command({}, async (_, { computer }) => {
    const window = (await computer.desktop.windows()).find((each) => each.focused);
    if (!window) throw new SandboxError("NOT_FOUND", "No active window");
    return fields(window);
  });
}

export const screenCommands: Record<string, Command> = {
  screenshot: command(
    { format: v.nullish(oneOf("png", "jpeg", "jpg"), "png"), quality: v.nullish(number, MAX_JPEG_QUALITY) },
    async (params, { computer }) => {
      const format = params.format === "png" ? "png" : "jpeg";
      const quality = Math.min(Math.max(Math.round(params.quality), 1), MAX_JPEG_QUALITY);
      const image = await computer.desktop.screenshot(format === "png" ? {} : { format, quality });
      return { image_data: image.toString("base64"), format };
    },
  ),
  get_screen_size: command({}, async (_, { computer }) => ({ size: await computer.desktop.size() })),
  to_screen_coordinates: sameCoordinates,
  to_screenshot_coordinates: sameCoordinates,
  copy_to_clipboard: command({}, async (_, { computer }) => ({ content: await computer.desktop.readClipboard() })),
  set_clipboard: command({ text }, ({ text }, { computer }) => computer.desktop.writeClipboard(text)),

  launch: command({ app: text, args: v.nullish(v.array(text)) }, async ({ app, args }, { computer }) => {
    const { pid } = await computer.desktop.launch(args?.length ? [app, ...args] : app);
    return { pid };
  }),
  open: command({ target: text }, async ({ target }, { computer }) => {
    // Fails on a computer without a desktop.
    await computer.desktop.size();
    const what = /^(https?|file):\/\//i.test(target) ? target : (await computer.files.stat(target)).path;
    let stderr = "";
    const onStderr = (more: string): void => {
      stderr = (stderr + more).slice(-1000);
    };
    const opener = await computer.spawn(["xdg-open", what], { onStdout() {}, onStderr });
    opener.stdin.end();
    const status = await Promise.race([opener.wait(), delay(OPEN_FAILS_WITHIN_MS)]);
    if (status?.exitCode) throw new SandboxError("UNAVAILABLE", `xdg-open could not open ${what}: ${stderr.trim()}`);
  }),
  get_desktop_environment: command({}, async (_, { computer }) => {
    const { stdout } = await computer.exec("printenv XDG_CURRENT_DESKTOP || printenv DESKTOP_SESSION");
    return { environment: stdout.trim() || "unknown" };
  }),

  get_current_window_id: ofActiveWindow(({ id }) => ({ window_id: id })),
  // cua-sandbox expects an empty title when no window has the focus.
  get_active_window_title: command({}, async (_, { computer }) => ({
    title: (await computer.desktop.windows()).find((each) => each.focused)?.title ?? "",
  })),
  get_active_window_bounds: ofActiveWindow(({ x, y, width, height }) => ({ bounds: { x, y, width, height } })),
  get_application_windows: command({ app: text }, async ({ app }, { computer }) => {
    const matches = ({ title }: WindowInfo): boolean => title.toLowerCase().includes(app.toLowerCase());
    return { windows: (await computer.desktop.windows()).filter(matches).map(({ id }) => id) };
  }),
  get_window_name: onWindow(({ title }) => ({ name: title })),
  get_window_size: onWindow(({ width, height }) => ({ width, height })),
  get_window_position: onWindow(({ x, y }) => ({ x, y })),
  set_window_size: command(
    { ...windowId, width: number, height: number },
    async ({ window_id, width, height }, { computer: { desktop } }) =>
      desktop.resizeWindow((await windowOf(desktop, window_id)).id, width, height),
  ),
  set_window_position: command(
    { ...windowId, x: number, y: number },
    async ({ window_id, x, y }, { computer: { desktop } }) =>
      desktop.moveWindow((await windowOf(desktop, window_id)).id, x, y),
  ),
  maximize_window: onWindow(({ id }, desktop) => desktop.maximizeWindow(id)),
  minimize_window: onWindow(({ id }, desktop) => desktop.minimizeWindow(id)),
  activate_window: onWindow(({ id }, desktop) => desktop.focusWindow(id)),
  close_window: onWindow(({ id }, desktop) => desktop.closeWindow(id)),
};
