// A real Docker engine and base image for the tests, with nothing pulled from a registry.
import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { hasProgram } from "./requirements.js";

export const BASE_IMAGE = "sandcall-test-base";
/** Kept between runs, with the built images in it. */
const CACHE = path.join(tmpdir(), "sandcall-test-cache");

/** The tests never pull it, but use it as their base if the engine has it and none can be built here. */
const PUBLISHED_BASE = "node:22-bookworm-slim";

export const HOW_TO_GET_DOCKER = `start an engine that you may use and run "docker pull ${PUBLISHED_BASE}", or apt-get install docker.io mmdebstrap and run the tests as root`;

/** Whether the tests can start engines of their own, and build a base image for them. */
export function canStartEngine(): boolean {
  return process.getuid?.() === 0 && ["dockerd", "docker", "mmdebstrap"].every(hasProgram);
}

export function docker(args: string[], host = process.env.DOCKER_HOST): string {
  const options = { encoding: "utf8", env: { ...process.env, DOCKER_HOST: host }, maxBuffer: 1e8 } as const;
  return execFileSync("docker", args, { ...options, stdio: ["ignore", "pipe", "pipe"] }).trim();
}

function answers(host: string | undefined): boolean {
  return spawnSync("docker", ["version"], { env: { ...process.env, DOCKER_HOST: host }, timeout: 10_000 }).status === 0;
}

export async function untilItAnswers(host: string, engine: ChildProcess, log: string): Promise<void> {
  while (!answers(host)) {
    if (engine.exitCode !== null) throw new Error(`${engine.spawnfile} did not start:\n${readFileSync(log, "utf8")}`);
    await sleep(100);
  }
}

export function removeEngineFolder(folder: string): void {
  const mounts = readFileSync("/proc/mounts", "utf8")
    .split("\n")
    .map((line) => line.split(" ")[1] ?? "");
  for (const mount of mounts.filter((each) => each.startsWith(`${folder}/`)).reverse())
    spawnSync("umount", ["-l", mount]);
  rmSync(folder, { recursive: true, force: true });
}

/** Starts an engine that leaves the machine's networking alone. `wrapper` may put it in a network namespace. */
export async function startEngine({ data = "", wrapper = [] as string[], flags = [] as string[], config = {} } = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), "sc-engine-"));
  const inFolder = (name: string) => path.join(folder, name);
  const host = `unix://${inFolder("docker.sock")}`;
  writeFileSync(inFolder("config.json"), JSON.stringify(config));
  const [program, ...args] = [
    ...wrapper,
    "dockerd",
    `--host=${host}`,
    `--data-root=${data || inFolder("data")}`,
    `--exec-root=${inFolder("exec")}`,
    `--pidfile=${inFolder("pid")}`,
    `--config-file=${inFolder("config.json")}`,
    ...["--bridge=none", "--iptables=false", "--ip-forward=false", "--ip-masq=false", "--shutdown-timeout=1"],
    ...flags,
  ];
  const log = openSync(inFolder("log"), "a");
  let child: ReturnType<typeof spawn>;
  let exited: Promise<unknown>;
  const engine = {
    host,
    async start() {
      child = spawn(program, args, { stdio: ["ignore", log, log] });
      exited = new Promise((resolve) => child.once("exit", resolve));
      await untilItAnswers(host, child, inFolder("log"));
    },
    async stop(signal: NodeJS.Signals = "SIGTERM") {
      child.kill(signal);
      await exited;
    },
    async remove() {
      await engine.stop();
      removeEngineFolder(folder);
    },
  };
  await engine.start();
  return engine;
}

/** Debian with this machine's Node and npm, and its certificates, as a tar file. */
function baseArchive(): string {
  const archive = path.join(CACHE, `base-${process.version}.tar`);
  if (existsSync(archive)) return archive;
  mkdirSync(CACHE, { recursive: true });
  const npm = path.resolve(
    realpathSync(execFileSync("sh", ["-c", "command -v npm"], { encoding: "utf8" }).trim()),
    "../..",
  );
  const hooks = [
    `cp "${process.execPath}" "$1/usr/local/bin/node"`,
    `mkdir -p "$1/usr/local/lib/node_modules" && cp -rL "${npm}" "$1/usr/local/lib/node_modules/npm"`,
    'for name in npm npx; do ln -s ../lib/node_modules/npm/bin/$name-cli.js "$1/usr/local/bin/$name"; done',
    'cp /etc/ssl/certs/ca-certificates.crt "$1/usr/local/share/ca-certificates/host.crt" && chroot "$1" update-ca-certificates',
  ];
  const sources = ["/etc/apt/sources.list.d/debian.sources"].filter(existsSync);
  const flags = [
    "--variant=apt",
    "--include=libstdc++6,ca-certificates",
    "--format=tar",
    ...hooks.map((hook) => `--customize-hook=${hook}`),
  ];
  execFileSync("mmdebstrap", [...flags, "bookworm", `${archive}.new`, ...sources], { stdio: "pipe" });
  renameSync(`${archive}.new`, archive);
  return archive;
}

export function importBase(host: string | undefined): void {
  if (docker(["images", "-q", BASE_IMAGE], host)) return;
  docker(
    [
      "import",
      "-c",
      "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
      baseArchive(),
      BASE_IMAGE,
    ],
    host,
  );
}

/** Returns whether the user's engine has a base image for the tests, which root would otherwise have to build. */
function adoptBase(): boolean {
  if (docker(["images", "-q", BASE_IMAGE])) return true;
  if (!docker(["images", "-q", PUBLISHED_BASE])) return false;
  docker(["tag", PUBLISHED_BASE, BASE_IMAGE]);
  return true;
}

/**
 * Uses the engine that answers, or starts one, and sets the variables that lead to it. SANDCALL_BASE_IMAGE is left
 * alone if there is no engine to be had. Returns a function that stops what was started.
 */
export async function provideEngine(): Promise<() => Promise<void>> {
  const isRunning = answers(process.env.DOCKER_HOST);
  if (!canStartEngine()) {
    if (isRunning && adoptBase()) process.env.SANDCALL_BASE_IMAGE = BASE_IMAGE;
    return async () => {};
  }
  const engine = isRunning ? undefined : await startEngine({ data: path.join(CACHE, "data") });
  if (engine) process.env.DOCKER_HOST = engine.host;
  importBase(process.env.DOCKER_HOST);
  process.env.SANDCALL_BASE_IMAGE = BASE_IMAGE;
  return async () => engine?.remove();
}
