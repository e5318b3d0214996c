import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { sandboxed } from "sandcall";
import { tarball, wheel } from "../support/packages.js";
import { type Draw, ENV } from "./calls.js";
import type { Ledger } from "./ledger.js";
import { kill, type Rig } from "./rig.js";

export const FAULTS = [
  "npm install",
  "cut link",
  "killed guest",
  "pip install",
  "killed worker",
  "full disk",
  "memory limit",
] as const;
export type Fault = (typeof FAULTS)[number];

/** Causes faults, one at a time. An install goes on in the background, so that later faults strike it too. */
export function injector(rig: Rig, ledger: Ledger, draw: Draw) {
  const { computer, relay, disk, memory } = rig;
  const wrap = sandboxed(ENV, { computer });
  const workerPids = [wrap(() => process.pid), wrap.python<[], number>("import os\ndef pid(): return os.getpid()")];
  const installed = {
    npm: wrap(() => require("soaked").value as string),
    pip: wrap.python<[], string>("def read():\n  import soaked\n  return soaked.value"),
  };
  const allocate = wrap((mb: number) => Buffer.alloc(mb * 2 ** 20, 1).length);
  let installing: Promise<void> = Promise.resolve();

  /** Repeats a request for as long as faults account for its failure. */
  async function persist<Result>(request: () => Promise<Result>): Promise<Result> {
    for (;;) {
      const since = performance.now();
      try {
        return await request();
      } catch (error) {
        if (!ledger.excuses(error, since)) throw error;
        await sleep(20);
      }
    }
  }

  async function install(manager: "npm" | "pip", version: string) {
    const { fileName, bytes } = await (manager === "npm" ? tarball : wheel)("soaked", version);
    const file = `./${fileName}`;
    await persist(() => computer.files.write(file, bytes));
    await persist(() => computer[manager === "npm" ? "npmInstall" : "venvInstall"](ENV, [file]));
    const seen = await persist(() => installed[manager]());
    // A long soak would otherwise fill the small disk with these, and with npm's cache of them.
    await persist(() => computer.exec(["rm", "-rf", file, ".npm"]));
    if (seen !== version) throw new Error(`a function then saw ${seen}`);
  }

  async function startInstall(manager: "npm" | "pip", round: number) {
    await installing;
    const version = `1.0.${round}`;
    installing = install(manager, version).catch((error) => ledger.report(`${manager} install ${version}: ${error}`));
  }

  const loseLink = (how: () => unknown) =>
    ledger.during("DISCONNECTED", async () => {
      await how();
      await persist(() => computer.files.exists("."));
    });

  const faults: Record<Fault, (round: number) => Promise<void>> = {
    "npm install": (round) => startInstall("npm", round),
    "pip install": (round) => startInstall("pip", round),
    "cut link": () => loseLink(relay.cut),
    "killed guest": () => loseLink(rig.replaceGuest),
    async "killed worker"(round) {
      const pid = await workerPids[Math.floor(draw(`victim ${round}`) * 2)]();
      await ledger.during("WORKER_CRASHED", async () => {
        kill(pid);
        while (existsSync(`/proc/${pid}`)) await sleep(5);
        await computer.files.exists(".");
      });
    },
    async "full disk"(round) {
      const { fileName, bytes } = wheel("unwanted", "1.0");
      await computer.files.write(fileName, bytes);
      await ledger.during("LIMIT_EXCEEDED", async () => {
        disk.fill();
        // It may succeed if an earlier install frees space just then.
        await computer.venvInstall(`full-${round}`, [`./${fileName}`]).catch((error) => {
          if (error.code !== "LIMIT_EXCEEDED") throw error;
        });
        const { exitCode, stderr } = await computer.venvCmd(`full-${round}`, "rm fill");
        if (exitCode !== 0) throw new Error(`the disk stayed full: ${stderr}`);
        await installing;
      });
      if ((await computer.listEnvs()).some(({ name }) => name !== ENV)) await computer.removeEnv(`full-${round}`);
    },
    // The kernel may kill any worker or installer, even an idle worker that a call is about to be given.
    "memory limit": () =>
      ledger.during(["OUT_OF_MEMORY", "WORKER_CRASHED", "INSTALL_FAILED"], async () => {
        const outcome = await allocate(2 * (memory?.tighten() ?? 0)).catch((error) => error.code);
        memory?.loosen();
        if (outcome !== "OUT_OF_MEMORY") throw new Error(`a call that took twice the limit gave ${outcome}`);
        await installing;
      }),
  };
  return { inject: (fault: Fault, round: number) => faults[fault](round), finish: () => installing };
}
