import { constants } from "node:os";
import { SandboxError, timeoutError } from "../common/errors.js";
import { LaneId } from "../protocol/link/frames.js";
import type { ChannelOf, Params } from "../protocol/link/peer.js";
import type { GuestMethods } from "../protocol/messages.js";
import type { Guest } from "./guest.js";
import { Child, type Exit } from "./processes/child.js";
import { canRun, checkFolder } from "./processes/programs.js";

type Exec = GuestMethods["exec"];

export async function runCommand(guest: Guest, params: Params<Exec>, channel: ChannelOf<Exec>): Promise<Exit> {
  const cwd = checkFolder(guest.resolve(params.cwd ?? "."));
  await guest.requirePids("command");
  const lease = params.env === undefined ? undefined : await guest.environments.acquire(params.env, "command");
  let grant: { variables: Record<string, string>; close(): void } | undefined;
  try {
    grant = params.grant && (await guest.network.openGrant(params.grant));
    const variables = { ...guest.variables, ...lease?.variables, ...grant?.variables, ...params.variables };
    const argv = argvOf(params.command, variables.PATH, cwd);
    if (channel.cancelled) throw channel.cancelled;
    const child = await Child.start(argv, { variables, cwd, stdin: params.stdin });
    return await supervise(child, params.timeoutMs, channel);
  } finally {
    grant?.close();
    lease?.release();
  }
}

/** Throws `NOT_FOUND` if the program cannot be run. */
export function argvOf(command: string | string[], searchPath: string | undefined, cwd: string): string[] {
  const argv = typeof command === "string" ? ["/bin/sh", "-c", "--", command] : command;
  if (!canRun(argv[0] as string, searchPath, cwd)) {
    throw new SandboxError(
      "NOT_FOUND",
      `The computer has no program "${argv[0]}" that can be run. Install it, or give its full path.`,
    );
  }
  return argv;
}

async function supervise(child: Child, timeoutMs: number | undefined, channel: ChannelOf<Exec>): Promise<Exit> {
  let ending: Promise<void> | undefined;
  let failure: SandboxError | undefined;
  let running = true;
  const end = (reason?: SandboxError): void => {
    if (!running) return;
    failure ??= reason;
    ending ??= child.family.kill();
  };
  child.sendOutputTo(channel);
  if (child.stdin) {
    const input = channel.lane(LaneId.bytes).readable();
    // A command need not read all of its input.
    input.pipe(child.stdin.on("error", () => input.resume()));
  }
  channel.onCancel(end);
  channel.onEvent((event) => {
    if (!("signal" in event) || !Object.hasOwn(constants.signals, event.signal)) return;
    if (event.signal === "SIGKILL") end();
    else child.family.signal(event.signal as NodeJS.Signals);
  });
  channel.emit({ pid: child.process.pid as number });
  const timer = timeoutMs && setTimeout(() => end(timeoutError("The command", timeoutMs)), timeoutMs);

  const exit = await child.exited;
  running = false;
  clearTimeout(timer);
  await ending;
  await child.flushOutput();
  if (failure) throw failure;
  return exit;
}
