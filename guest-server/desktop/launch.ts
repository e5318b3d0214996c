import { SandboxError } from "../../common/errors.js";
import type { WindowInfo } from "../../protocol/desktop/types.js";
import { Child, type Exit } from "../processes/child.js";
import { argvOf, checkFolder } from "../processes/programs.js";
import { type ActionContext, type ActionHandlers, pause } from "./action.js";
import { listWindows, pollUntil } from "./windows.js";

const POLL_MS = 20;
const FOCUS_WAIT_MS = 1000;

export const launchActions: ActionHandlers<"launch"> = {
  async launch({ command, envName, env, cwd: folder = ".", waitForWindow, timeoutMs = 30_000 }, context) {
    const { setup, channel, x } = context;
    const cwd = checkFolder(setup.resolve(folder));
    await setup.requirePids("command");
    const before = waitForWindow ? await listWindows(x) : undefined;
    const lease = envName === undefined ? undefined : await setup.environments.acquire(envName, "command");
    let child: Child;
    try {
      const variables = { ...setup.variables, ...lease?.variables, ...env };
      if (channel.cancelled) throw channel.cancelled;
      child = await Child.start(argvOf(command, variables.PATH, cwd), { variables, cwd, keep: true });
    } catch (error) {
      lease?.release();
      throw error;
    }
    void child.exited.then(() => lease?.release());
    const pid = child.process.pid as number;
    if (!before) return { pid };
    context.leaveQueue();
    try {
      return { pid, window: await newWindow(child, before, timeoutMs, context) };
    } catch (error) {
      // The caller gets no pid, so could not stop the application itself.
      await child.family.kill();
      throw error;
    }
  },
};

/** A launcher may exit with 0 and leave the window to a process that ran before, so only a failure ends the wait. */
async function newWindow(
  child: Child,
  before: WindowInfo[],
  timeoutMs: number,
  context: ActionContext,
): Promise<WindowInfo> {
  const deadline = performance.now() + timeoutMs;
  let exit: Exit | undefined;
  void child.exited.then((ended) => {
    exit = ended;
  });
  const output = async (): Promise<string> => {
    await child.flushOutput();
    const tail = child.stderr.tail || child.stdout.tail;
    return tail && ` Its last output:\n${tail}`;
  };
  for (;;) {
    const fresh = (await listWindows(context.x)).filter(({ id }) => !before.some((old) => old.id === id));
    const window =
      fresh.find(({ pid }) => pid !== undefined && child.family.includes(pid)) ??
      fresh.find(({ pid }) => pid === undefined || exit?.exitCode === 0);
    if (window) return onceFocused(window, context);
    if (exit?.exitCode) {
      throw new SandboxError(
        exit.exitCode === 127 ? "NOT_FOUND" : "UNAVAILABLE",
        `The application exited with code ${exit.exitCode} before it showed a window.${await output()}`,
      );
    }
    if (performance.now() > deadline) {
      throw new SandboxError(
        "TIMEOUT",
        `The application showed no window within ${timeoutMs} ms, and was ended.${await output()}`,
      );
    }
    await pause(POLL_MS, context);
  }
}

/** Waits briefly for the window to get the focus, since keys typed before then are lost. Some windows never get it. */
async function onceFocused(window: WindowInfo, context: ActionContext): Promise<WindowInfo> {
  let latest = window;
  const isFocused = async (): Promise<boolean> => {
    latest = (await listWindows(context.x)).find(({ id }) => id === window.id) ?? latest;
    return latest.focused;
  };
  await pollUntil(FOCUS_WAIT_MS, isFocused, context);
  return latest;
}
