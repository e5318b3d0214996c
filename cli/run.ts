import { randomUUID } from "node:crypto";
import { realpathSync } from "node:fs";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { removeScript, reportKept } from "./kept-files.js";
import { newCommand } from "./output.js";
import { addProgramFlags, type ProgramFlags, passThrough, withProgram } from "./pass-through.js";
import { readUsersFile } from "./read-file.js";
import type { Script } from "./script.js";

export function runCommand(): Command {
  return addProgramFlags(newCommand("run", "run a script of this machine in the computer"))
    .argument("<file>", "a .ts, .js or .py file; the files that it imports go with it")
    .argument("[arguments...]", "the script's own")
    .action(async (file: string, args: string[], flags: ProgramFlags) => {
      const script = await prepare(file);
      await withProgram(flags, async (computer, options) => {
        const { files } = computer;
        if (script.requirements?.length) await computer.venvInstall(flags.envName, script.requirements);
        // In the home folder, since what the script writes beside itself must outlast a restart, and /tmp does not.
        const folder = `${(await files.stat("~")).path}/.sandcall/runs/${randomUUID().slice(0, 8)}`;
        try {
          for (const name of script.folders ?? []) await files.mkdir(`${folder}/${name}`);
          for (const [name, data] of script.files) await files.write(`${folder}/${name}`, data);
          const command = ["/bin/sh", "-c", script.shellLine, folder, `${folder}/${script.entry}`, ...args];
          await passThrough(computer, await computer.spawn(command, options), flags);
        } finally {
          // If the computer cannot be reached, everything stays.
          reportKept(await removeScript(files, folder, script).catch(() => []), computer.name);
        }
      });
    });
}

async function prepare(file: string): Promise<Script> {
  readUsersFile(file);
  const real = realpathSync(file);
  if (/\.py$/i.test(real)) return (await import("./run-python.js")).pythonScript(real);
  if (/\.[cm]?[jt]s$/i.test(real)) return (await import("./run-node.js")).nodeScript(real);
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `${file} is not a .ts, .js or .py file. Copy it with \`sandcall cp\`, and run it with \`sandcall exec\`.`,
  );
}
