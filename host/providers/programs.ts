import { realpathSync, statSync } from "node:fs";

export const SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin";

export function hostPath(): string {
  return process.env.PATH ?? SYSTEM_PATH;
}

/** Resolves symlinks. Returns undefined if the path is missing, or this user may not access it. */
export function realPath(path: string): string | undefined {
  try {
    // Most of the paths asked about are absent, and an exception costs far more than this check.
    return statSync(path, { throwIfNoEntry: false }) && realpathSync.native(path);
  } catch {
    return undefined;
  }
}
