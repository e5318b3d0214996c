import { execFile } from "node:child_process";
import { lstat, readdir, rmdir, unlink } from "node:fs/promises";
import { promisify } from "node:util";
import { errnoOf, SandboxError } from "../../common/errors.js";
import { mountWithin } from "./mount-table.js";

const AT_ONCE = 64;

/** Removes a folder that a guest wrote, once that guest has ended. It follows no symlink, and enters no mount. */
export async function removeTree(folder: string): Promise<void> {
  const mount = mountWithin(folder);
  if (mount) {
    const message = `${folder} was not removed, since ${mount} is a mount point. Unmount it first.`;
    throw new SandboxError("UNAVAILABLE", message);
  }
  try {
    await ((await lstat(folder)).isDirectory() ? removeFolder(Buffer.from(folder)) : unlink(folder));
  } catch (error) {
    if (errnoOf(error) === "ENOENT" && (error as NodeJS.ErrnoException).path === folder) return;
    // A guest can leave folders that forbid entry, or that nest deeper than a path can be long.
    await promisify(execFile)("/bin/sh", ["-c", 'chmod -R u+rwX "$0" 2>/dev/null; exec rm -rf "$0"', folder], {
      env: { PATH: "/usr/bin:/bin:/run/current-system/sw/bin" },
    });
  }
}

/** Node's own `rm` starts on every file at once, which with a large environment stalls the event loop. */
async function removeFolder(folder: Buffer): Promise<void> {
  const entries = await readdir(folder, { encoding: "latin1", withFileTypes: true });
  const pathOf = ({ name }: { name: string }) => Buffer.concat([folder, Buffer.from(`/${name}`, "latin1")]);
  const files = entries.filter((entry) => !entry.isDirectory());
  while (files.length > 0) await Promise.all(files.splice(-AT_ONCE).map((file) => unlink(pathOf(file))));
  for (const entry of entries) if (entry.isDirectory()) await removeFolder(pathOf(entry));
  await rmdir(folder);
}
