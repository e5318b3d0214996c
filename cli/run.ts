import { randomUUID } from "node:crypto";
import { realpathSync } from "node:fs";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { newCommand } from "./output.js";
import { addProgramFlags, type ProgramFlags, passThrough, withProgram } from "./pass-through.js";
import { readUsersFile } from "./read-file.js";
import type { Script } from "./script.js";

export function runCommand(): Command {
  return addProgramFlags(newCommand("run", "run a script of this machine in the computer"))
    .argument("<file>", "a .ts, .js or .py file; the files that it imports go with it")
    .argument("[arguments...]", "the script's own")
    .action(async (file: string, args: string[], flags: ProgramFlags) => {
      const { files, entry, shellLine } = await prepare(file);
      await withProgram(flags, async (computer, options) => {
        const folder = `/tmp/sandcall-run-${randomUUID().slice(0, 8)}`;
        try {
          for (const [name, data] of files) await computer.files.write(`${folder}/${name}`, data);
          const command = ["/bin/sh", "-c", shellLine, folder, `${folder}/${entry}`, ...args];
          await passThrough(computer, await computer.spawn(command, options), flags);
        } finally {
          await computer.files.remove(folder).catch(() => {});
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
