import { lstatSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { SandboxError } from "../../../common/errors.js";
import { type Bind, isWithin } from "./layout.js";

/**
 * Creates each bind's mount point, in the host folder that the guest will see around it. Both launchers would follow a
 * symlink on the way, which an earlier guest may have left, so every step is checked here while no guest runs.
 * Nothing is created outside `ownFolders`.
 */
export function makeMountPoints(root: string, binds: Bind[], ownFolders: string[]): void {
  for (const [index, { source, target }] of binds.entries()) {
    const around = binds.slice(0, index).findLast((bind) => isWithin(target, bind.target));
    const { source: hostBase, target: guestBase } = around ?? { source: root, target: "/" };
    const mayCreate = ownFolders.some((folder) => isWithin(hostBase, folder));
    const names = relative(guestBase, target).split("/");

    for (let depth = 1; depth <= names.length; depth++) {
      const step = names.slice(0, depth).join("/");
      const path = join(hostBase, step);
      const refuse = (reason: string) =>
        new SandboxError("INVALID_ARGUMENT", `Cannot mount at "${target}": ${join(guestBase, step)} ${reason}.`);
      const wantFolder = depth < names.length || statSync(source).isDirectory();
      const found = lstatSync(path, { throwIfNoEntry: false });

      if (found?.isSymbolicLink()) throw refuse("is a symlink. Remove it, or choose another target");
      if (found && found.isDirectory() !== wantFolder) {
        throw refuse(`is ${wantFolder ? "not " : ""}a folder. Remove it, or choose another target`);
      }
      if (found) continue;
      if (!mayCreate) throw refuse(`does not exist in the host's ${hostBase}. Create it, or choose another target`);
      if (wantFolder) mkdirSync(path);
      else writeFileSync(path, "", { flag: "wx" });
    }
  }
}
