import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { addConnectFlags } from "./connect.js";
import { newCommand, print } from "./output.js";
import { readRequirements } from "./requirements.js";
import { numberFlag } from "./start-flags.js";
import { abortOnInterrupt, addEnvNameFlag, type ComputerFlags, withComputer } from "./use.js";

interface InstallFlags extends ComputerFlags {
  envName: string;
  requirement?: string[];
  timeoutMs?: number;
}

export function installCommand(): Command {
  const command = newCommand("install", "install pip or npm packages, all or none")
    .argument("[manager]", "pip or npm")
    .argument("[packages...]")
    .option("-r, --requirement <file>", "a requirements file of pip's; repeatable", (file, earlier: string[] = []) => [
      ...earlier,
      file,
    ])
    .option("--timeout-ms <number>", "give up after this long", numberFlag);
  return addConnectFlags(addEnvNameFlag(command)).action(install);
}

async function install(given: string | undefined, named: string[], flags: InstallFlags): Promise<void> {
  const { envName, requirement: files, timeoutMs } = flags;
  const manager = given ?? "pip";
  if (files ? manager !== "pip" : !["pip", "npm"].includes(manager) || named.length === 0) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "Use `sandcall install pip PACKAGE…`, `sandcall install npm PACKAGE…` or `sandcall install -r FILE`.",
    );
  }
  const packages = [...new Set([...named, ...(files ?? []).flatMap((file) => readRequirements(file))])];
  await withComputer(flags, async (computer) => {
    const options = { timeoutMs, signal: abortOnInterrupt() };
    await computer[manager === "pip" ? "venvInstall" : "npmInstall"](envName, packages, options);
    const names = packages.map((text) => text.replace(/ --hash.*/, "")).join(", ");
    print(flags, { envName, manager, packages }, `Installed in "${envName}": ${names || "nothing"}`);
  });
}
