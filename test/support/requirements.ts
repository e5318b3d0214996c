import { spawnSync } from "node:child_process";

/** For `describe.skipIf`: says what is missing and how to get it. Under CI=true, that is a failure instead. */
export function missing(ok: boolean, what: string, howToGetIt: string): boolean {
  if (ok) return false;
  const message = `${what} is missing. To get it: ${howToGetIt}`;
  if (process.env.CI === "true") throw new Error(message);
  process.stderr.write(`Skipped: ${message}\n`);
  return true;
}

export const isRoot = process.getuid?.() === 0;

export function hasProgram(name: string): boolean {
  return spawnSync("sh", ["-c", 'command -v "$0"', name]).status === 0;
}
