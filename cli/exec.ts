import type { Command } from "commander";
import { newCommand } from "./output.js";
import { addProgramFlags, type ProgramFlags, passThrough, withProgram } from "./pass-through.js";

export function execCommand(): Command {
  return addProgramFlags(newCommand("exec", "run a command in the computer"))
    .argument("<command...>", "one line for /bin/sh, or a program and its arguments")
    .action((words: string[], flags: ProgramFlags) =>
      withProgram(flags, async (computer, options) => {
        const command = words.length === 1 ? (words[0] as string) : words;
        await passThrough(computer, await computer.spawn(command, options), flags);
      }),
    );
}
