// Finds out when the focused application has read the key events that were sent to it.
import { readFile } from "node:fs/promises";
import { SandboxError } from "../../common/errors.js";
import { type Context, pause } from "./action.js";
import type { XConnection } from "./connection.js";

const PATIENCE_MS = 30_000;
/** For an application that answers no ping. One that animates is never idle. */
const IDLE_MS = 20;
const IDLE_POLLS = 4;
const NEVER_IDLE_MS = 2000;
/** For one that does not even name its process. */
const BLIND_PAUSE_MS = 150;
const SUBSTRUCTURE_NOTIFY = 1 << 19;

let pings = 0;

export async function untilKeysAreRead(context: Context): Promise<void> {
  const { x } = context;
  const window = await focusedWindow(x);
  const [protocols, [pid], ping] = await Promise.all([
    numbers(x, window, "WM_PROTOCOLS"),
    numbers(x, window, "_NET_WM_PID"),
    x.atom("_NET_WM_PING"),
  ]);
  if (protocols.includes(ping)) return untilPong(window, ping, context);
  if (!pid || !(await activityOf(pid))) return pause(BLIND_PAUSE_MS, context);
  return untilIdle(pid, context);
}

/** A process that stays asleep while the server answers others waits for events, and not for a reply. */
async function untilIdle(pid: number, context: Context): Promise<void> {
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

/** An application answers a ping in its turn among the events, by sending it on to the root window. */
async function untilPong(window: number, ping: number, context: Context): Promise<void> {
  const { x } = context;
  const serial = ++pings;
  let answered = false;
  const listen = ({ name, data }: { name?: string; data?: number[] }): void => {
    if (name === "ClientMessage" && data?.[0] === ping && data[1] === serial) answered = true;
  };
  const { myEventMasks } = await x.ask<{ myEventMasks: number }>("GetWindowAttributes", x.root);
  x.tell("ChangeWindowAttributes", x.root, { eventMask: myEventMasks | SUBSTRUCTURE_NOTIFY });
  x.client.on("event", listen);
  try {
    x.tell("SendClientMessage", window, window, await x.atom("WM_PROTOCOLS"), 32, [ping, serial, window, 0, 0], 0);
    // The keys may have closed the window.
    await until(context, async () => answered || (await numbers(x, window, "WM_PROTOCOLS")).length === 0);
  } finally {
    x.client.off("event", listen);
  }
}

async function until(context: Context, done: () => Promise<boolean>): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await done())) {
    if (performance.now() > deadline) {
      throw new SandboxError(
        "TIMEOUT",
        `The focused application has read no keys for ${PATIENCE_MS / 1000} s, so the rest were not sent. Check that it responds.`,
      );
    }
    await pause(2, context);
  }
}

/** The application's own top window, of which the focus may be on a part; or else the root. */
async function focusedWindow(x: XConnection): Promise<number> {
  let { focus: window } = await x.ask<{ focus: number }>("GetInputFocus");
  // 0 and 1 stand for no window, and for the one under the pointer.
  while (window > 1 && window !== x.root) {
    if ((await numbers(x, window, "WM_PROTOCOLS")).length > 0) return window;
    window = (await x.ask<{ parent: number }>("QueryTree", window).catch(() => ({ parent: 0 }))).parent;
  }
  return x.root;
}

/** Empty if the window has gone. */
async function numbers(x: XConnection, window: number, property: string): Promise<number[]> {
  const { data } = await x
    .ask<{ data: Buffer }>("GetProperty", 0, window, await x.atom(property), 0, 0, 64)
    .catch(() => ({ data: Buffer.alloc(0) }));
  return Array.from({ length: data.length >> 2 }, (_, index) => data.readUInt32LE(index * 4));
}

/** The kernel's letter for a process's state, then how often it has left the processor. Empty if there is none. */
async function activityOf(pid: number): Promise<string> {
  const status = await readFile(`/proc/${pid}/status`, "latin1").catch(() => "");
  return [...status.matchAll(/^(?:State|\w+_ctxt_switches):\s+(\w+)/gm)].map(([, value]) => value).join(" ");
}
