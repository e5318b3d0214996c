import { accessSync, constants, statSync } from "node:fs";
import path from "node:path";
import { errnoOf, SandboxError } from "../../common/errors.js";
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
  try {
    if (statSync(cwd).isDirectory()) {
      accessSync(cwd, constants.X_OK);
      return cwd;
    }
  } catch (error) {
    if (errnoOf(error) === "EACCES") {
      throw new SandboxError(
        "UNAUTHORIZED",
        `The computer's user may not enter cwd ${cwd}. Give it, and the folders above it, execute permission.`,
      );
    }
    if (errnoOf(error) !== "ENOENT" && errnoOf(error) !== "ENOTDIR") throw error;
  }
  throw new SandboxError("NOT_FOUND", `cwd ${cwd} is not a folder in the computer. Make it with files.mkdir first.`);
}
