import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import path from "node:path";

/** Where sandcall keeps what outlives a process. */
export function stateFolder(): string {
  const { SANDCALL_HOME, XDG_STATE_HOME } = process.env;
  return path.resolve(
    SANDCALL_HOME || path.join(XDG_STATE_HOME || path.join(homedir(), ".local", "state"), "sandcall"),
  );
}

/** Returns the names of the folders in `parent`, which is absolute or relative to the state folder. */
export function foldersIn(parent: string): string[] {
  const folder = path.resolve(stateFolder(), parent);
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => name)
    .sort();
}
