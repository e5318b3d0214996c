import { existsSync, readFileSync, realpathSync } from "node:fs";
import path from "node:path";

const MOUNT_TABLE = "/proc/self/mountinfo";

/** The host's mounts, in the order in which they were made. Linux only. */
export function readMountTable(): { path: string; flags: string[] }[] {
  return readFileSync(MOUNT_TABLE, "utf8")
    .trim()
    .split("\n")
    .map((line) => {
      const [, , , , escaped = "", flags = ""] = line.split(" ");
      const unescaped = escaped.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
      return { path: unescaped, flags: flags.split(",") };
    });
}

/** Returns a mount point at or below `folder`, where the system lists them. */
export function mountWithin(folder: string): string | undefined {
  if (!existsSync(folder) || !existsSync(MOUNT_TABLE)) return undefined;
  const real = path.join(realpathSync.native(path.dirname(folder)), path.basename(folder));
  return readMountTable().find((mount) => `${mount.path}/`.startsWith(`${real}/`))?.path;
}
