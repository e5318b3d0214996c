// The flags of every command that starts a computer.
import { type Command, InvalidArgumentError, Option } from "commander";
import { type Mount, PROVIDER_NAMES, type StartOptions } from "../host/options/index.js";
import type { NetworkPolicy } from "../host/options/network-policy.js";

type SameAsOptions = "provider" | "name" | "image" | "user" | "runtime" | "env" | "network" | "installNetwork";

export interface StartFlags extends Pick<StartOptions, SameAsOptions | "registryAuth"> {
  mount?: Mount[];
  memoryMb?: number;
  cpus?: number;
  pids?: number;
  desktop?: boolean;
  screen?: { width: number; height: number };
}

export function addStartFlags(command: Command): Command {
  return command
    .optionsGroup("The computer:")
    .addOption(new Option("--provider <name>", "what runs it (default: auto)").choices(["auto", ...PROVIDER_NAMES]))
    .option("--name <name>", "keep its files and environments under this name")
    .option("--image <image>", "Docker: the image to start from")
    .option("--user <user>", "Docker: a user's name, or uid:gid")
    .option("--runtime <runtime>", "Docker: a runtime, such as runsc")
    .option("--network <policy>", "none, open, or hosts with commas between (default: none)", policy)
    .option("--install-network <policy>", "the same for installs (default: open)", policy)
    .option("--registry-auth", "pass the credentials in your npm and pip settings to installs")
    .option("--env <name=value>", "a variable for functions and commands; repeatable", variable)
    .option("--mount <source:target[:ro]>", "a host path or a volume to mount; repeatable", mount)
    .option("--memory-mb <number>", "a limit on memory", numberFlag)
    .option("--cpus <number>", "a limit on CPU time, in cores", numberFlag)
    .option("--pids <number>", "a limit on processes and threads", numberFlag)
    .option("--desktop", "start a desktop")
    .option("--no-desktop", "start none")
    .addOption(
      new Option("--screen <WIDTHxHEIGHT>", "start a desktop of this size (default: 1280x800)").argParser(size),
    );
}

/** `Computer.start` checks the values. Progress goes to stderr, which leaves stdout to the command. */
export function startOptionsOf(flags: StartFlags): StartOptions {
  const { provider, name, image, user, runtime, env, network, installNetwork, registryAuth } = flags;
  const { memoryMb, cpus, pids } = flags;
  return {
    ...{ provider, name, image, user, runtime, env, network, installNetwork, registryAuth },
    mounts: flags.mount,
    limits: (memoryMb ?? cpus ?? pids) === undefined ? undefined : { memoryMb, cpus, pids },
    desktop: flags.desktop === false ? false : (flags.screen ?? flags.desktop),
    onProgress: ({ message }) => console.error(message),
  };
}

export function numberFlag(text: string): number {
  if (!/^(\d+|\d*\.\d+)$/.test(text)) throw new InvalidArgumentError("Expected a number.");
  return Number(text);
}

function policy(text: string): NetworkPolicy {
  return text === "none" || text === "open" ? text : { allow: text.split(",").map((host) => host.trim()) };
}

function variable(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Expected NAME=value.");
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

function mount(text: string, earlier: Mount[] = []): Mount[] {
  const [, source, target, mode] = /^(.+):(\/[^:]*)(?::(ro|rw))?$/.exec(text) ?? [];
  if (!source || !target) throw new InvalidArgumentError("Expected source:/target, or source:/target:ro.");
  return [...earlier, { source, target, readOnly: mode === "ro" }];
}

function size(text: string): { width: number; height: number } {
  const [, width, height] = /^(\d+)[x×](\d+)$/i.exec(text) ?? [];
  if (!width) throw new InvalidArgumentError("Expected a size such as 1280x800.");
  return { width: Number(width), height: Number(height) };
}
