// Finds out when the focused application has read the key events that were sent to it.
import { readFile } from "node:fs/promises";
import { SandboxError } from "../../../common/errors.js";
import { type ActionContext, pause } from "../action.js";
import type { XConnection } from "../x/connection.js";
import { readNumbers } from "../x/properties.js";

const READ_TIMEOUT_MS = 30_000;
/** An application without ping support counts as done once it has been idle this long. An animated one never is. */
const IDLE_MS = 20;
const IDLE_POLLS = 4;
const NEVER_IDLE_MS = 2000;
/** A fixed pause, for an application whose pid is unknown too. */
const FIXED_PAUSE_MS = 150;
const SUBSTRUCTURE_NOTIFY = 1 << 19;

let pings = 0;

export async function untilKeysAreRead(context: ActionContext): Promise<void> {
  const { x } = context;
  const window = await focusedWindow(x);
  const [protocols, [pid], ping] = await Promise.all([
    numbers(x, window, "WM_PROTOCOLS"),
    numbers(x, window, "_NET_WM_PID"),
    x.atom("_NET_WM_PING"),
  ]);
  if (protocols.includes(ping)) return untilPong(window, ping, context);
  if (!pid || !(await activityOf(pid))) return pause(FIXED_PAUSE_MS, context);
  return untilIdle(pid, context);
}

/** Waits until the process stays asleep across several round trips to the X server, so has no events left to read. */
async function untilIdle(pid: number, context: ActionContext): Promise<void> {
  const start = performance.now();
  let last = "";
  let since = start;
  let polls = 0;
  await until(context, async () => {
    await context.x.sync();
    const activity = await activityOf(pid);
    const now = performance.now();
    if (/^[DT]/.test(activity)) return false;
    if (activity !== last || activity.startsWith("R")) [last, since, polls] = [activity, now, 0];
    return (++polls > IDLE_POLLS && now - since >= IDLE_MS) || now - start > NEVER_IDLE_MS;
  });
}

/** An application handles a ping in order with its other events, and replies by sending it to the root window. */
async function untilPong(window: number, ping: number, context: ActionContext): Promise<void> {
  const { x } = context;
  const serial = ++pings;
  let answered = false;
  const listen = ({ name, data }: { name?: string; data?: number[] }): void => {
    if (name === "ClientMessage" && data?.[0] === ping && data[1] === serial) answered = true;
  };
  const { myEventMasks } = await x.request<{ myEventMasks: number }>("GetWindowAttributes", x.root);
  x.send("ChangeWindowAttributes", x.root, { eventMask: myEventMasks | SUBSTRUCTURE_NOTIFY });
  x.client.on("event", listen);
  try {
    x.send("SendClientMessage", window, window, await x.atom("WM_PROTOCOLS"), 32, [ping, serial, window, 0, 0], 0);
    // The keys may have closed the window.
    await until(context, async () => answered || (await numbers(x, window, "WM_PROTOCOLS")).length === 0);
  } finally {
    x.client.off("event", listen);
  }
}

async function until(context: ActionContext, done: () => Promise<boolean>): Promise<void> {
  const deadline = performance.now() + READ_TIMEOUT_MS;
  while (!(await done())) {
    if (performance.now() > deadline) {
      throw new SandboxError(
        "TIMEOUT",
        `The focused application has read no keys for ${READ_TIMEOUT_MS / 1000} s, so the rest were not sent. Check that it responds.`,
      );
    }
    await pause(2, context);
  }
}

/** Returns the top-level window that contains the focus, or the root window if there is none. */
async function focusedWindow(x: XConnection): Promise<number> {
  let { focus: window } = await x.request<{ focus: number }>("GetInputFocus");
  // 0 and 1 stand for no window, and for the one under the pointer.
  while (window > 1 && window !== x.root) {
    if ((await numbers(x, window, "WM_PROTOCOLS")).length > 0) return window;
    window = (await x.request<{ parent: number }>("QueryTree", window).catch(() => ({ parent: 0 }))).parent;
  }
  return x.root;
}

/** Returns an empty list if the window has closed. */
function numbers(x: XConnection, window: number, property: string): Promise<number[]> {
  return readNumbers(x, window, property).catch(() => []);
}

/** Returns a process's state letter and its context switch counts, or an empty string if there is no such process. */
async function activityOf(pid: number): Promise<string> {
  const status = await readFile(`/proc/${pid}/status`, "latin1").catch(() => "");
  return [...status.matchAll(/^(?:State|\w+_ctxt_switches):\s+(\w+)/gm)].map(([, value]) => value).join(" ");
}
