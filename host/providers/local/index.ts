import type { ChildProcess } from "node:child_process";
import { readFileSync } from "node:fs";
import { messageOf, SandboxError, toSandboxError } from "../../../common/errors.js";
import { type ChildInstance, guestCommand, startChild } from "../child.js";
import { findInterpreters, guestPath } from "../interpreters.js";
import { GUEST } from "../layout.js";
import { SYSTEM_PATH } from "../programs.js";
import type { InstanceSpec, Provider } from "../provider.js";
import { refuseOptions } from "../refuse.js";
import { bwrapCommand } from "./bwrap.js";
import { type Cgroups, makeCgroups, removeCgroups } from "./cgroups.js";
import { makePlan } from "./plan.js";
import { unavailableError } from "./unavailable.js";
import { unshareCommand } from "./unshare.js";

const LAUNCHERS = { bwrap: bwrapCommand, unshare: unshareCommand };
/** The launcher of each running instance, by its id. */
const launcherById = new Map<string, ChildProcess>();

/** Isolates the guest with Linux namespaces. It runs on the host's own system folders and interpreters. */
export const localProvider: Provider = {
  isolatesNetwork: true,

  async start(spec) {
    refuseOptions("local", spec, ["image", "user", "runtime"]);
    if (process.platform !== "linux") {
      throw new SandboxError(
        "UNAVAILABLE",
        `The "local" provider needs Linux, and this is ${process.platform}. Choose another provider.`,
      );
    }
    const cgroups = await makeCgroups(spec);
    try {
      const instance = await launch(spec, cgroups);
      launcherById.set(spec.id, instance.child);
      instance.child.once("exit", () => launcherById.delete(spec.id));
      // Stop only once: by a second call, the folder may record the cgroups of the computer's next start.
      let stopping: Promise<void> | undefined;
      return { ...instance, stop: () => (stopping ??= instance.stop().then(() => removeCgroups(spec.folder))) };
    } catch (error) {
      await removeCgroups(spec.folder).catch(() => {});
      throw error;
    }
  },

  snapshots: {
    capture: async (spec, snapshot, previous) =>
      (await import("./snapshots/index.js")).capture(spec, snapshot, previous, launcherById.get(spec.id)?.pid),
    unpack: async (snapshot, spec) => (await import("./snapshots/index.js")).unpack(snapshot, spec),
  },

  remove: (_id, folder) => removeCgroups(folder),
};

async function launch(spec: InstanceSpec, cgroups: Cgroups): Promise<ChildInstance> {
  const launchers = chosenLaunchers();
  const interpreters = await findInterpreters();
  const plan = await makePlan(spec, interpreters, cgroups.binds).catch((error) =>
    Promise.reject(toSandboxError(error)),
  );
  const env = { HOME: GUEST.home, PATH: guestPath(interpreters, GUEST.links), USER: GUEST.user, LANG: "C.UTF-8" };
  const guest = guestCommand(["node", `${GUEST.files}/guest.cjs`, "stdio"], env, { asInit: true });

  // Trying a launcher is the only sure test of it, and costs nothing extra when it works.
  const failures: string[] = [];
  for (const [name, command] of launchers) {
    try {
      const argv = [...cgroups.command, ...command(plan, interpreters), ...guest];
      return await startChild({ argv, cwd: "/", env: { PATH: SYSTEM_PATH }, kill: killInit });
    } catch (error) {
      failures.push(`${name}: ${messageOf(error)}`);
    }
  }
  throw unavailableError(failures);
}

function chosenLaunchers() {
  const chosen = process.env.SANDCALL_LAUNCHER;
  const launchers = Object.entries(LAUNCHERS).filter(([name]) => !chosen || name === chosen);
  if (launchers.length > 0) return launchers;
  throw new SandboxError("INVALID_ARGUMENT", `SANDCALL_LAUNCHER is "${chosen}". Set it to "bwrap" or "unshare".`);
}

/**
 * Kills the namespace's pid 1, the launcher's only child. The kernel ends all the other processes before it lets pid 1
 * go, so the launcher's exit then means that none is left.
 */
function killInit(launcher: ChildProcess): void {
  try {
    const init = Number.parseInt(readFileSync(`/proc/${launcher.pid}/task/${launcher.pid}/children`, "utf8"), 10);
    process.kill(init, "SIGKILL");
    // `unshare` stops itself when its child is stopped.
    launcher.kill("SIGCONT");
  } catch {
    launcher.kill("SIGKILL");
  }
}
