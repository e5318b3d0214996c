import { statSync } from "node:fs";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import { isProgram } from "../../common/which.js";

/** Returns the argv for a shell line or an argv. Throws `NOT_FOUND` if the program cannot be run. */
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

/** Whether a shell in `cwd` would find `name` to execute. */
function canRun(name: string, searchPath: string | undefined, cwd: string): boolean {
  if (name.includes("/")) return isProgram(path.resolve(cwd, name));
  const folders = (searchPath ?? process.env.PATH ?? "").split(":").map((folder) => path.resolve(cwd, folder));
  return folders.some((folder) => isProgram(path.join(folder, name)));
}

export function checkFolder(cwd: string): string {
  if (statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) return cwd;
  throw new SandboxError("NOT_FOUND", `cwd ${cwd} is not a folder in the computer. Make it with files.mkdir first.`);
}
