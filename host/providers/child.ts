import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { SandboxError } from "../../common/errors.js";
import { within } from "../../common/within.js";
import { inheritedDescriptors } from "./inherited.js";
import { loadAhead } from "./load-ahead.js";
import type { Instance } from "./provider.js";

const START_TIMEOUT_MS = 30_000;
const STOP_GRACE_MS = 2_000;
const LAST_OUTPUT_WAIT_MS = 500;
const LAST_OUTPUT_LENGTH = 4_000;

/** A command that prepares an instance and ends by running a `guestCommand` in it. */
export interface Launch {
  argv: string[];
  cwd: string;
  env: Record<string, string>;
  /** Ends a guest that does not exit when its input ends. */
  kill(child: ChildProcess): void;
}

export interface ChildInstance extends Instance {
  child: ChildProcess;
}

/**
 * The last command of a launch: reports that the instance is ready, then runs `argv` with exactly `env`. Its input and
 * output are both descriptor 3, which gives the host one plain socket with no adapter on the path of each call.
 * `asInit` keeps the shell as the parent: as pid 1, it reaps every orphan while it waits.
 */
export function guestCommand(argv: string[], env: Record<string, string>, { asInit }: { asInit: boolean }): string[] {
  const script = `echo ready; exec <&3 >&3 3>&-; ${asInit ? '"$@"; exit $?' : 'exec "$@"'}`;
  const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  return ["/bin/sh", "-c", script, "init", "/usr/bin/env", "-i", ...variables, ...argv];
}

/**
 * Runs a launch as a child of this process. Rejects, with the launcher's error output, if it never gets to the guest.
 */
export async function startChild({ argv: [file = "", ...args], cwd, env, kill }: Launch): Promise<ChildInstance> {
  // Detached, so that the terminal's Ctrl-C goes to the host alone, which may still have use for its computer.
  const child = spawn(file, args, { cwd, env, detached: true, stdio: childDescriptors() });
  await new Promise((resolve, reject) => {
    child.once("spawn", resolve);
    child.on("error", (cause) =>
      reject(new SandboxError("UNAVAILABLE", `Could not run ${file}: ${cause.message}`, { cause })),
    );
  });
  const [, status, log, stream] = child.stdio as unknown as [null, Socket, Socket, Socket];
  for (const placeholder of child.stdio.slice(4)) placeholder?.destroy();
  // A reset only means that the guest is gone, which its exit reports.
  for (const socket of [status, log, stream]) socket.on("error", () => {});

  let lastOutput = "";
  log.setEncoding("utf8").on("data", (text: string) => {
    lastOutput = (lastOutput + text).slice(-LAST_OUTPUT_LENGTH);
  });
  const exited = new Promise((resolve) => child.once("exit", resolve));
  const finished = Promise.all([exited, new Promise((resolve) => log.once("close", resolve))]);

  const instance: ChildInstance = {
    child,
    stream,
    async postMortem() {
      await within(LAST_OUTPUT_WAIT_MS, finished);
      return `${describeEnding(child)}${lastOutput.trim() && ` Its last output:\n${lastOutput.trim()}`}`;
    },
    keepAlive(on) {
      for (const handle of [child, log, stream]) handle[on ? "ref" : "unref"]();
    },
    async stop() {
      child.ref();
      stream.destroy();
      if (!(await within(STOP_GRACE_MS, exited))) kill(child);
      await exited;
      log.unref();
    },
  };

  const ready = new Promise<boolean>((resolve) => {
    status.once("data", () => resolve(true)).once("close", () => resolve(false));
  });
  void loadAhead();
  const started = (await within(START_TIMEOUT_MS, ready)) && (await ready);
  status.destroy();
  if (started) return instance;
  await instance.stop();
  await within(LAST_OUTPUT_WAIT_MS, finished);
  throw new SandboxError("UNAVAILABLE", lastOutput.trim() || `${file} ended or hung before it started the guest.`);
}

/** No input; status, log and stream; then a placeholder over each inherited descriptor, since Node cannot close one. */
function childDescriptors(): ("ignore" | "pipe")[] {
  const piped = [1, 2, 3, ...inheritedDescriptors().filter((descriptor) => descriptor > 3)];
  return Array.from({ length: Math.max(...piped) + 1 }, (_, index) => (piped.includes(index) ? "pipe" : "ignore"));
}

function describeEnding({ exitCode, signalCode }: ChildProcess): string {
  if (signalCode) return `The guest was killed by ${signalCode}.`;
  if (exitCode === null) return "The guest is still running.";
  // A shell reports its child's death by a signal as 128 plus the signal's number.
  return exitCode > 128
    ? `The guest was killed by signal ${exitCode - 128}.`
    : `The guest exited with code ${exitCode}.`;
}
