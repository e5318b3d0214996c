import {
  copyFileSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { errnoOf } from "../../common/errors.js";

/** Installers modify these files in place, so they are copied: a hard link would change the old generation too. */
const REWRITTEN_IN_PLACE = /^(package\.json|\.?package-lock\.json|npm-shrinkwrap\.json|\.npmrc|.*\.pth|.*\.egg-link)$/;

/** Copies a tree by hard links. What vanishes meanwhile, such as Python's temporary bytecode files, is left out. */
export async function cloneFolder(from: string, to: string, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  const entries = await readdir(from, { withFileTypes: true }).catch((error) => {
    if (errnoOf(error) !== "ENOENT") throw error;
  });
  if (!entries) return;
  mkdirSync(to);
  for (const entry of entries) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) await cloneFolder(source, target, signal);
    else if (entry.isSymbolicLink()) orMissing(() => symlinkSync(readlinkSync(source), target));
    else if (!entry.isFile()) continue;
    else if (REWRITTEN_IN_PLACE.test(entry.name) || !tryLink(source, target)) {
      orMissing(() => copyFileSync(source, target));
    }
  }
}

function tryLink(source: string, target: string): boolean {
  try {
    linkSync(source, target);
    return true;
  } catch {
    // Some file systems have no hard links.
    return false;
  }
}

/** Replaces a file by renaming, so that other hard links to the old file keep their content. */
export function replaceFileSync(path: string, content: string | Buffer, mode = 0o644): void {
  writeFileSync(`${path}.new`, content, { mode });
  renameSync(`${path}.new`, path);
}

/** Returns the result of `read`, or undefined if its path is missing or inaccessible. */
export function orMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "EACCES", "ELOOP"].includes(errnoOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** A folder's entries; none if it cannot be read. */
export function namesIn(folder: string | undefined): string[] {
  try {
    return folder === undefined ? [] : readdirSync(folder);
  } catch {
    return [];
  }
}

/** A JSON file's fields; none if it is absent or is not a JSON object. */
export function readJson(path: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(readFileSync(path, "utf8")) };
  } catch {
    return {};
  }
}
