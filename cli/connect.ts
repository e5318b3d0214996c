// How a command gets its computer: from the daemon, which starts it, and is itself started, on demand.
import path from "node:path";
import type { Command } from "commander";
import { validate } from "../common/validate.js";
import { Computer } from "../host/computer/computer.js";
import type { DaemonComputerOptions } from "../host/daemon/computer.js";
import { type StartOptions, startOptions } from "../host/options/index.js";
import { plainName } from "../protocol/messages.js";
import { addStartFlags, type StartFlags, startOptionsOf } from "./start-flags.js";

export const DEFAULT_NAME = "default";

export interface ConnectFlags extends StartFlags {
  socket?: string;
}

export function addSocketFlag(command: Command): Command {
  return command.option(
    "--socket <path>",
    "the daemon's socket (default: SANDCALL_SOCKET, or one in the state folder)",
  );
}

export function addConnectFlags(command: Command): Command {
  return addStartFlags(addSocketFlag(command));
}

/** `overrides` takes precedence over the flags. `stop()` on the result only disconnects. */
export function connectComputer(
  flags: ConnectFlags,
  overrides: StartOptions & Pick<DaemonComputerOptions, "onRestart"> = {},
): Promise<Computer> {
  const { name = DEFAULT_NAME, onProgress, onRestart, ...given } = { ...startOptionsOf(flags), ...overrides };
  // The daemon has another working folder. A bare name may be a volume, which its provider decides.
  const mounts = given.mounts?.map((mount) => ({
    ...mount,
    source: /^\.|\//.test(mount.source) ? path.resolve(mount.source) : mount.source,
  }));
  const start = JSON.parse(JSON.stringify(validate(startOptions, { ...given, mounts }, "the flags")));
  validate(plainName, name, "computer name");
  return Computer.connectToDaemon({ name, socket: flags.socket, start, onProgress, onRestart });
}
