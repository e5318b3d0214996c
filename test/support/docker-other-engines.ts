// Podman, and a Docker engine that has gVisor. Like the tests' other engines, each keeps to a folder of its own.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, openSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { isChosen } from "./chosen-targets.js";
import { canStartEngine, removeEngineFolder, startEngine, untilItAnswers } from "./docker-engine.js";
import { hasProgram, missing } from "./requirements.js";

export interface OtherEngine {
  host: string;
  remove(): Promise<void>;
}

const pathOf = (program: string) => execFileSync("sh", ["-c", 'command -v "$0"', program], { encoding: "utf8" }).trim();

/** For `describe.skipIf`. Each of these programs is in the Debian package of its name. */
export function lacksEngine(program: "podman" | "runsc" | "dockerd"): boolean {
  const packages = program === "dockerd" ? "docker.io mmdebstrap" : `docker.io mmdebstrap ${program}`;
  const remedy = `apt-get install ${packages}, and run the tests as root`;
  return !isChosen("docker") || missing(canStartEngine() && hasProgram(program), `An engine with ${program}`, remedy);
}

/** Debian 12's gVisor runs sandcall, but fails the `ls` that the common suites use. */
export function lacksRecentGvisor(): boolean {
  if (lacksEngine("runsc")) return true;
  const year = Number(/\b(20\d\d)\d{4}\b/.exec(execFileSync("runsc", ["--version"], { encoding: "utf8" }))?.[1]);
  return missing(year >= 2024, "A gVisor of 2024 or later", "put a newer runsc on the PATH, such as Debian 13's");
}

export async function startPodman(): Promise<OtherEngine> {
  const folder = mkdtempSync(path.join(tmpdir(), "sc-podman-"));
  const inFolder = (name: string) => path.join(folder, name);
  const host = `unix://${inFolder("podman.sock")}`;
  const settings = [
    "[containers]",
    "default_ulimits = []",
    "[engine]",
    'cgroup_manager = "cgroupfs"',
    'events_logger = "file"',
    'runtime = "runc"',
    // Only the released version asks for an init.
    `init_path = "${pathOf("docker-init")}"`,
    "[network]",
    `network_config_dir = "${inFolder("networks")}"`,
  ];
  writeFileSync(inFolder("containers.conf"), settings.join("\n"));
  // No test may pull, whatever name it gets wrong.
  writeFileSync(inFolder("registries.conf"), '[[registry]]\nlocation = "docker.io"\nblocked = true\n');
  const env = {
    ...process.env,
    CONTAINERS_CONF: inFolder("containers.conf"),
    CONTAINERS_REGISTRIES_CONF: inFolder("registries.conf"),
  };
  const flags = [
    "--storage-driver=overlay",
    ...["root", "runroot", "tmpdir"].map((name) => `--${name}=${inFolder(name)}`),
  ];
  const log = openSync(inFolder("log"), "a");
  const child = spawn("podman", [...flags, "system", "service", "--time=0", host], {
    env,
    stdio: ["ignore", log, log],
  });
  const exited = once(child, "exit");
  await untilItAnswers(host, child, inFolder("log"));
  return {
    host,
    async remove() {
      child.kill();
      await exited;
      // Podman's containers outlive its service.
      await once(spawn("podman", [...flags, "rm", "--all", "--force", "--time=0"], { env, stdio: "ignore" }), "exit");
      removeEngineFolder(folder);
    },
  };
}

/** Its runtimes are `runsc`, with no overlay, and `runsc-root` and `runsc-all`, with one over those mounts. */
export function startGvisor({ asDefault = false, recent = false } = {}): Promise<OtherEngine> {
  const runtime = (overlay: string) => ({
    path: pathOf("runsc"),
    runtimeArgs: ["--network=none", `--overlay2=${overlay}`, ...(recent ? ["--directfs=false"] : [])],
  });
  const runtimes = { runsc: runtime("none"), "runsc-root": runtime("root:memory"), "runsc-all": runtime("all:memory") };
  return startEngine({ config: { runtimes, ...(asDefault && { "default-runtime": "runsc" }) } });
}
