import { readMountTable } from "../../state/mount-table.js";
import { isWithin } from "./layout.js";

/** Flags that a user namespace may not take away from a mount. A remount that leaves one out is refused. */
const LOCKED_FLAGS = ["ro", "nosuid", "nodev", "noexec"];

export interface HostMount {
  path: string;
  lockedFlags: string[];
}

/** The host's mounts, less those that a later one has replaced at the same path. */
export function readHostMounts(): HostMount[] {
  const mounts = new Map<string, HostMount>();
  for (const { path, flags } of readMountTable()) {
    mounts.set(path, { path, lockedFlags: flags.filter((flag) => LOCKED_FLAGS.includes(flag)) });
  }
  return [...mounts.values()].sort((a, b) => a.path.length - b.path.length);
}

export function mountHolding(path: string, mounts: HostMount[]): HostMount {
  return mounts.findLast((mount) => isWithin(path, mount.path)) ?? { path: "/", lockedFlags: [] };
}

/** Shell lines that take pairs of flags and a mount point off the arguments, up to `--`, and apply them. */
export const REMOUNT_SCRIPT = `while [ "$1" != -- ]; do mount -n -c -o "remount,bind,$1" none "$2"; shift 2; done; shift`;
