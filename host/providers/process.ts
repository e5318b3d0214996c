import { mkdirSync, rmSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { guestCommand, startChild } from "./child.js";
import { GUEST_FOLDER } from "./guest-files.js";
import { findInterpreters, guestPath, linkInterpreters } from "./interpreters.js";
import type { Provider } from "./provider.js";
import { refuseOptions } from "./refuse.js";

/** Runs the guest as a plain child process. It has a home and variables of its own, and no isolation at all. */
export const processProvider: Provider = {
  isolatesNetwork: false,

  async start(spec) {
    refuseOptions("process", spec, ["image", "limits", "mounts", "user", "runtime"]);
    const interpreters = await findInterpreters();
    const home = join(spec.folder, "home");
    const temp = join(spec.folder, "tmp");
    const links = join(spec.folder, "bin");
    rmSync(links, { recursive: true, force: true });
    for (const folder of [home, temp]) mkdirSync(folder, { recursive: true, mode: 0o700 });
    linkInterpreters(interpreters, links);

    const guest = ["node", join(GUEST_FOLDER, "guest.cjs"), "stdio"];
    if (spec.name === undefined) guest.push("--remove-on-exit", spec.folder);
    const env = { HOME: home, PATH: guestPath(interpreters, links), USER: userName(), LANG: "C.UTF-8", TMPDIR: temp };
    return startChild({
      argv: guestCommand(guest, env, { asInit: false }),
      cwd: home,
      env: {},
      kill: (child) => child.kill("SIGKILL"),
    });
  },
};

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // Containers often run under a uid that has no account.
    return "sandcall";
  }
}
