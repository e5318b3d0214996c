// Connects this process's streams, signals and exit code to those of a program in the computer.
import { constants } from "node:os";
import type { Readable } from "node:stream";
import type { Command } from "commander";
import { errnoOf, SandboxError } from "../common/errors.js";
import type { Computer } from "../host/computer/computer.js";
import type { GuestProcess, SpawnOptions } from "../host/features/commands.js";
import { MIB } from "../protocol/limits.js";
import { addConnectFlags } from "./connect.js";
import { print } from "./output.js";
import { numberFlag } from "./start-flags.js";
import { addEnvNameFlag, type ComputerFlags, withComputer } from "./use.js";

export interface ProgramFlags extends ComputerFlags {
  envName: string;
  cwd?: string;
  timeoutMs?: number;
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const GRACE_MS = 3000;
const MAX_JSON_BYTES = 64 * MIB;

export function addProgramFlags(command: Command): Command {
  addEnvNameFlag(command)
    .option("--cwd <folder>", "where it starts, in the computer (default: the home folder)")
    .option("--timeout-ms <number>", "end it after this long, and exit with 124", numberFlag);
  return addConnectFlags(command).passThroughOptions();
}

/** Here `--env` is for the one program, so it need not agree with how the computer was started. */
export function withProgram(
  { env, ...flags }: ProgramFlags,
  work: (computer: Computer, options: SpawnOptions) => Promise<void>,
): Promise<void> {
  const { envName, cwd, timeoutMs } = flags;
  return withComputer(flags, (computer) => work(computer, { envName, cwd, timeoutMs, env }));
}

export async function passThrough(
  computer: Computer,
  program: GuestProcess,
  { json }: Pick<ProgramFlags, "json">,
  input: Readable = process.stdin,
): Promise<void> {
  let endedBy: NodeJS.Signals | undefined;
  const end = (signal: NodeJS.Signals): void => {
    program.kill(endedBy ? "SIGKILL" : signal);
    endedBy ??= signal;
    setTimeout(() => program.kill(), GRACE_MS).unref();
  };
  for (const signal of SIGNALS) process.on(signal, end);
  // A program need not read all of its input.
  input.on("error", () => program.stdin.end()).pipe(program.stdin.on("error", () => {}));

  const kept = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  let keptBytes = 0;
  let writeError: Error | null | undefined;
  const carry = async (name: "stdout" | "stderr"): Promise<void> => {
    for await (const chunk of program[name]) {
      if (json) {
        keptBytes += chunk.length;
        if (keptBytes > MAX_JSON_BYTES) program.kill();
        else kept[name].push(chunk);
      } else {
        const error = await write(process[name], chunk);
        writeError ??= error;
        if (error) end("SIGPIPE");
      }
    }
  };
  const [status] = await Promise.allSettled([program.wait(), carry("stdout"), carry("stderr")]);
  for (const signal of SIGNALS) process.off(signal, end);
  input.destroy();
  if (status.status === "rejected") throw status.reason;
  // A shell's background jobs ignore SIGINT.
  if (endedBy) await computer.exec(`kill -s KILL -- -${program.pid}`);
  if (writeError && errnoOf(writeError) !== "EPIPE") throw writeError;
  if (keptBytes > MAX_JSON_BYTES)
    throw new SandboxError("LIMIT_EXCEEDED", "The program wrote over 64 MiB and was ended. Leave --json out.");
  const { exitCode, signal } = status.value;
  process.exitCode = endedBy && (signal || endedBy === "SIGPIPE") ? 128 + constants.signals[endedBy] : exitCode;
  if (!json) return;
  const [stdout, stderr] = [kept.stdout, kept.stderr].map((chunks) => Buffer.concat(chunks).toString());
  print({ json }, { stdout, stderr, exitCode: process.exitCode }, "");
}

/** Returns the error instead of exiting at once, as other commands do, so that there is time to tidy up. */
function write(stream: NodeJS.WriteStream, chunk: Buffer): Promise<Error | null | undefined> {
  stream.removeAllListeners("error").on("error", () => {});
  return new Promise((resolve) => stream.write(chunk, resolve));
}
