import type { Command } from "commander";
import { didYouMean } from "../common/did-you-mean.js";
import { SandboxError } from "../common/errors.js";
import { Computer, type ComputerInfo } from "../host/computer/computer.js";
import { type ConnectFlags, connectComputer } from "./connect.js";
import { interrupted } from "./interrupted.js";
import type { JsonFlag } from "./output.js";

export type ComputerFlags = ConnectFlags & JsonFlag;

export function addEnvNameFlag(command: Command): Command {
  return command.option("--env-name <name>", "the environment: one Python venv and one npm project", "default");
}

export async function withComputer(flags: ConnectFlags, work: (computer: Computer) => Promise<void>): Promise<void> {
  const computer = await connectComputer(flags);
  try {
    await work(computer);
  } finally {
    await computer.stop();
  }
}

/** Throws unless the computer exists, so that a mistyped name does not create a new one. */
export async function findComputer(name: string): Promise<ComputerInfo> {
  const computers = await Computer.list();
  const found = computers.find((computer) => computer.name === name);
  if (found) return found;
  const names = computers.map((computer) => computer.name);
  const hint = didYouMean(name, names) || " `sandcall ls` gives the names.";
  throw new SandboxError("NOT_FOUND", `There is no computer named "${name}".${hint}`);
}

export function abortOnInterrupt(): AbortSignal {
  const controller = new AbortController();
  void interrupted().then(() => controller.abort());
  return controller.signal;
}
