import {
  chmodSync,
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { removeTree } from "../../state/remove-tree.js";
import { GUEST_FOLDER } from "../guest-files.js";
import { type Interpreters, linkInterpreters } from "../interpreters.js";
import { GUEST } from "../layout.js";
import { MADE_ETC } from "./etc.js";
import type { HostView } from "./host-view.js";
import { FOLDERS } from "./layout.js";

/** The host folders behind a computer. Only `home` keeps what an earlier run left. */
export async function prepareFolders(computerFolder: string): Promise<Record<"home" | "temp" | "scratch", string>> {
  const folder = realpathSync.native(computerFolder);
  const folders = {
    home: join(folder, FOLDERS.home),
    temp: join(folder, FOLDERS.temp),
    scratch: join(folder, FOLDERS.scratch),
  };
  await Promise.all([removeTree(folders.temp), removeTree(folders.scratch)]);
  const restored = join(folder, FOLDERS.restoredTemp);
  if (existsSync(restored)) renameSync(restored, folders.temp);
  for (const path of Object.values(folders)) {
    mkdirSync(path, { recursive: true });
    // An earlier guest may have locked itself out of its home.
    chmodSync(path, 0o700);
  }
  return folders;
}

/**
 * Gives the computer its own guest files, and returns their folder. The package's own are deleted by `npm ci` or an
 * upgrade, while the computer still needs them for each new worker.
 */
export function keepGuestFiles(scratch: string): string {
  const folder = join(scratch, "guest");
  linkOrCopy(GUEST_FOLDER, folder);
  return folder;
}

function linkOrCopy(source: string, target: string): void {
  mkdirSync(target);
  for (const entry of readdirSync(source, { withFileTypes: true })) {
    const [from, to] = [join(source, entry.name), join(target, entry.name)];
    if (entry.isDirectory()) linkOrCopy(from, to);
    // Some package managers install symlinks, which would lead nowhere in the computer.
    else if (entry.isSymbolicLink() || !tryLink(from, to)) copyFileSync(from, to);
  }
}

/** A hard link fails across file systems, and for another user's file. */
function tryLink(from: string, to: string): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch {
    return false;
  }
}

/** Writes the folder that becomes the guest's `/`. */
export function writeRoot(root: string, symlinks: HostView["symlinks"], interpreters: Interpreters): void {
  for (const path of ["/dev", "/proc", "/sys", "/etc", "/var"]) mkdirSync(join(root, path), { recursive: true });
  for (const [name, lines] of Object.entries(MADE_ETC)) writeFileSync(join(root, "etc", name), `${lines.join("\n")}\n`);
  linkInterpreters(interpreters, join(root, GUEST.links));
  symlinkSync("/proc/self/mounts", join(root, "etc/mtab"));
  for (const [path, destination] of symlinks) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    symlinkSync(destination, join(root, path));
  }
}
