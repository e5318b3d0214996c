import { accessSync, constants, mkdirSync } from "node:fs";
import type { Command } from "commander";
import { messageOf } from "../common/errors.js";
import { Computer } from "../host/computer/computer.js";
import { DaemonClient } from "../host/daemon/client.js";
import type { StartOptions } from "../host/options/index.js";
import { autoProvider } from "../host/providers/choose.js";
import { stateFolder } from "../host/state/folder.js";
import { PACKAGE_VERSION } from "../protocol/version.js";
import { addSocketFlag } from "./connect.js";
import { type JsonFlag, newCommand, print } from "./output.js";

interface Check {
  name: string;
  ok: boolean;
  detail: string;
  /** Left out where `detail` says what to do. */
  fix?: string;
}

/** The local provider runs this machine's programs: each one's name, a line that tries it, and its Debian package. */
const PROGRAMS = [
  ["python", "python3 -c 'import sys; assert sys.version_info >= (3, 9); print(sys.version.split()[0])'", "python3"],
  ["pip", "uv --version 2>/dev/null || python3 -m pip --version", "python3-pip"],
  ["npm", "npm --version", "npm"],
] as const;

export function doctorCommand(): Command {
  return addSocketFlag(newCommand("doctor", "try what works on this machine, and say how to fix the rest")).action(
    async (flags: JsonFlag & { socket?: string }) => {
      const checks: Check[] = [];
      const check = async (name: string, attempt: () => Promise<string>, fix?: string): Promise<boolean> => {
        const result: Check = await attempt().then(
          (detail) => ({ name, ok: true, detail }),
          (error: unknown) => ({ name, ok: false, detail: messageOf(error), fix }),
        );
        checks.push(result);
        if (!flags.json) console.log(lineOf(result));
        return result.ok;
      };
      const state = await check("state", tryStateFolder, "export SANDCALL_HOME=<a folder that you can write to>");
      const daemon = await check("daemon", () => tryDaemon(flags.socket));
      const docker = await check("docker", tryDocker);
      // Elsewhere it cannot work, and there is nothing to fix.
      const local =
        process.platform === "linux" && (await check("local", () => inLocal({}, async () => "isolates a computer")));
      if (local) {
        for (const [name, line, debian] of PROGRAMS)
          await check(`local ${name}`, () => inLocal({}, (on) => outputOf(on, line)), `sudo apt install ${debian}`);
        await check("local desktop", () => inLocal({ desktop: true }, tryDesktop), "sudo apt install xvfb openbox");
        await check("local limits", () =>
          inLocal({ limits: { memoryMb: 512, cpus: 1, pids: 256 } }, async () => "memory, CPU and processes"),
        );
      }
      const provider = await autoProvider();
      const swarm = provider === "swarm" && (await check("swarm", trySwarm));
      const ok = state && daemon && { docker, swarm, local, process: true }[provider];
      const verdict = ok
        ? `Ready: new computers use the ${provider} provider.`
        : "Not ready: fix what is marked above.";
      print(flags, { ok, provider, checks }, `\n${verdict}`);
      if (!ok) process.exitCode = 1;
    },
  );
}

function lineOf({ name, ok, detail, fix }: Check): string {
  const text = fix ? `${detail}\nTo fix it: ${fix}` : detail;
  return `${ok ? "ok" : "NO"}  ${name.padEnd(15)}${text.replaceAll("\n", `\n${" ".repeat(19)}`)}`;
}

async function tryStateFolder(): Promise<string> {
  mkdirSync(stateFolder(), { recursive: true, mode: 0o700 });
  accessSync(stateFolder(), constants.W_OK);
  return stateFolder();
}

async function tryDaemon(socket: string | undefined): Promise<string> {
  const daemon = new DaemonClient(socket);
  if (!(await daemon.isRunning())) return "not running; it starts on demand";
  const { version } = await daemon.request("status", {});
  if (version === PACKAGE_VERSION) return `running at ${daemon.socket}`;
  throw new Error(`It is sandcall ${version}, and this is ${PACKAGE_VERSION}. Run: sandcall stop --daemon`);
}

/** No computer is started there, since that may mean building an image. */
async function tryDocker(): Promise<string> {
  return (await import("./doctor-engine.js")).describeEngine();
}

async function trySwarm(): Promise<string> {
  const { engine } = await (await import("../host/providers/swarm/engines.js")).openManager(undefined);
  return `a manager answers at ${engine.endpoint.address}`;
}

async function tryDesktop({ desktop }: Computer): Promise<string> {
  await desktop.screenshot();
  return "takes a screenshot";
}

async function inLocal(options: StartOptions, work: (computer: Computer) => Promise<string>): Promise<string> {
  const computer = await Computer.start({ provider: "local", ...options });
  return work(computer).finally(() => computer.stop());
}

async function outputOf(computer: Computer, line: string): Promise<string> {
  const { stdout, stderr, exitCode } = await computer.exec(line, { timeoutMs: 30_000 });
  if (exitCode !== 0) throw new Error(stderr.trim().split("\n").at(-1));
  return stdout.trim().replace(/ from .*/, "");
}
