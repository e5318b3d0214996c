import { constants } from "node:os";
import { type SandboxError, timeoutError } from "../common/errors.js";
import { LaneId } from "../protocol/link/frames.js";
import type { ChannelOf, Params } from "../protocol/link/peer.js";
import type { GuestMethods } from "../protocol/messages.js";
import type { Environments } from "./environments/index.js";
import type { GuestNetwork } from "./network/index.js";
import { Child, type Exit } from "./processes/child.js";
import { argvOf, checkFolder } from "./processes/programs.js";
import type { ProcessSetup } from "./processes/setup.js";
import { setRunTimeout } from "./run-timeout.js";

type Exec = GuestMethods["exec"];

interface CommandSetup extends ProcessSetup {
  readonly environments: Pick<Environments, "acquire">;
  readonly network: Pick<GuestNetwork, "openGrant">;
}

export async function runCommand(setup: CommandSetup, params: Params<Exec>, channel: ChannelOf<Exec>): Promise<Exit> {
  const cwd = checkFolder(setup.resolve(params.cwd ?? "."));
  await setup.requirePids("command");
  const lease = params.env === undefined ? undefined : await setup.environments.acquire(params.env, "command");
  let grant: { variables: Record<string, string>; close(): void } | undefined;
  try {
    grant = params.grant && (await setup.network.openGrant(params.grant));
    const variables = { ...setup.variables, ...lease?.variables, ...grant?.variables, ...params.variables };
    const argv = argvOf(params.command, variables.PATH, cwd);
    if (channel.cancelled) throw channel.cancelled;
    const child = await Child.start(argv, { variables, cwd, stdin: params.stdin });
    return await supervise(child, params.timeoutMs, channel);
  } finally {
    grant?.close();
    lease?.release();
  }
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
  const timer = timeoutMs && setRunTimeout(() => end(timeoutError("The command", timeoutMs)), timeoutMs);

  const exit = await child.exited;
  running = false;
  clearTimeout(timer);
  await ending;
  await child.flushOutput();
  if (failure) throw failure;
  return exit;
}
