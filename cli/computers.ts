import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { Computer } from "../host/computer/computer.js";
import { DaemonClient } from "../host/daemon/client.js";
import { forgetSettings, forgetSettingsAt } from "../host/daemon/kept-settings.js";
import { addConnectFlags, addSocketFlag, DEFAULT_NAME } from "./connect.js";
import { type JsonFlag, localTime, newCommand, print, table } from "./output.js";
import { type ComputerFlags, findComputer, withComputer } from "./use.js";

type DaemonFlags = JsonFlag & { socket?: string };

const NOT_RUNNING = 3;

export function startCommand(): Command {
  return addConnectFlags(newCommand("start", "start a computer, and leave it running")).action((flags: ComputerFlags) =>
    withComputer(flags, async ({ name, id, provider }) =>
      print(flags, { name, id, provider }, `"${name}" is running on the ${provider} provider.`),
    ),
  );
}

export function lsCommand(): Command {
  return newCommand("ls", "list the named computers").action(async (flags: JsonFlag) => {
    const computers = await Computer.list();
    const rows = computers.map(({ name, running, provider = "", createdAt, error }) => [
      name,
      running ? "running" : "stopped",
      provider,
      error ?? localTime(createdAt),
    ]);
    print(flags, computers, table([["NAME", "STATE", "PROVIDER", "CREATED"], ...rows]));
  });
}

export function statusCommand(): Command {
  const command = newCommand("status", `report on the daemon; exit with ${NOT_RUNNING} if none runs`);
  return addSocketFlag(command).action(async (flags: DaemonFlags) => {
    const daemon = new DaemonClient(flags.socket);
    const { socket } = daemon;
    if (!(await daemon.isRunning())) {
      process.exitCode = NOT_RUNNING;
      return print(flags, { running: false, socket }, `No daemon is running at ${socket}.`);
    }
    const status = await daemon.request("status", {});
    const rows = status.computers.map(({ name, provider, clients, idleForMs }) => [
      name,
      provider,
      String(clients),
      clients > 0 ? "" : `${Math.round(idleForMs / 1000)} s`,
    ]);
    const since = localTime(new Date(status.startedAt));
    const text = [
      `The daemon (sandcall ${status.version}, process ${status.pid}) has been running at ${socket} since ${since}.`,
      rows.length > 0 ? table([["NAME", "PROVIDER", "CLIENTS", "IDLE"], ...rows]) : "It runs no computer.",
    ];
    print(flags, { running: true, ...status }, text.join("\n"));
  });
}

export function stopCommand(): Command {
  return addSocketFlag(newCommand("stop", "stop a computer, and keep its files"))
    .argument("[name]", `the computer (default: ${DEFAULT_NAME})`)
    .option("--name <name>", "the same")
    .option("--daemon", "end the daemon, with all its computers")
    .action(async (given: string | undefined, flags: DaemonFlags & { name?: string; daemon?: boolean }) => {
      if ([given, flags.name, flags.daemon].filter((each) => each !== undefined).length > 1)
        throw new SandboxError("INVALID_ARGUMENT", "Give one name, or --daemon.");
      const daemon = new DaemonClient(flags.socket);
      if (flags.daemon) {
        const stopped = await daemon.isRunning();
        if (stopped) await daemon.request("shutdown", {});
        else forgetSettingsAt(daemon.socket);
        return print(flags, { stopped }, stopped ? "The daemon has stopped." : "No daemon was running.");
      }
      const name = given ?? flags.name ?? DEFAULT_NAME;
      const stopped = await stop(daemon, name);
      print(flags, { name, stopped }, stopped ? `"${name}" has stopped.` : `"${name}" was not running.`);
    });
}

export function rmCommand(): Command {
  return addSocketFlag(newCommand("rm", "stop a computer and remove its files; its snapshots stay"))
    .argument("<name>")
    .option("-f, --force", "even if it is in use")
    .action(async (name: string, flags: DaemonFlags & { force?: boolean }) => {
      const daemon = new DaemonClient(flags.socket);
      const computers = (await daemon.isRunning()) ? (await daemon.request("status", {})).computers : [];
      if (!flags.force && computers.some((computer) => computer.name === name && computer.clients > 0))
        throw new SandboxError("UNAVAILABLE", `"${name}" is in use. Add --force to remove it all the same.`);
      await stop(daemon, name);
      await Computer.remove(name);
      print(flags, { name, removed: true }, `"${name}" has been removed.`);
    });
}

/** Returns false if it was not running. */
async function stop(daemon: DaemonClient, name: string): Promise<boolean> {
  if ((await daemon.isRunning()) && (await daemon.request("stop", { name }))) return true;
  if (!(await findComputer(name)).running) {
    forgetSettings(name);
    return false;
  }
  throw new SandboxError(
    "UNAVAILABLE",
    `"${name}" is run by another program, not by the daemon at ${daemon.socket}. Stop it there.`,
  );
}
