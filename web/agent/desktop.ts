// The live desktop. noVNC is loaded on first use, since a computer without a desktop does not serve it.
import type RFB from "@novnc/novnc";
import { find } from "../dom.js";
import { socketUrl } from "./server.js";

export type Mode = "off" | "watch" | "control";

const RECONNECT_DELAY_MS = 1000;
const screen = find("#screen");
const status = find("#view-status");
let mode: Mode = "off";
let viewer: (RFB & { disconnect?(): void; background?: string }) | undefined;
let attempt = 0;

// The desktop takes Tab too, so the keyboard needs another way out.
screen.addEventListener(
  "keydown",
  (event) => {
    if (event.key !== "F8") return;
    event.stopPropagation();
    find("#take-over").focus();
  },
  { capture: true },
);

export function showDesktop(wanted: Mode): void {
  if (wanted === mode) return;
  mode = wanted;
  screen.dataset.mode = mode;
  void connect();
}

async function connect(): Promise<void> {
  const own = ++attempt;
  viewer?.disconnect?.();
  viewer = undefined;
  status.textContent = mode === "off" ? "" : "Connecting";
  if (mode === "off") return;
  const noVnc = await import("@novnc/novnc").catch(() => undefined);
  if (own !== attempt) return;
  if (!noVnc) {
    // A browser does not try a failed module again.
    status.textContent = "The live view did not load. Reload the page.";
    return;
  }
  const current = new noVnc.default(screen, socketUrl(mode));
  viewer = Object.assign(current, { viewOnly: mode === "watch", scaleViewport: true, background: "none" });
  current.addEventListener("connect", () => {
    status.textContent =
      mode === "watch" ? "Live, view only" : "You have control. F8 moves the keyboard back to this page.";
    const canvas = find<HTMLCanvasElement>("#screen > :last-child canvas");
    screen.style.aspectRatio = `${canvas.width} / ${canvas.height}`;
    if (mode !== "control") return;
    canvas.tabIndex = 0;
    current.focus();
  });
  current.addEventListener("disconnect", () => {
    if (own !== attempt) return;
    viewer = undefined;
    status.textContent = "Reconnecting";
    setTimeout(() => own === attempt && connect(), RECONNECT_DELAY_MS);
  });
}
