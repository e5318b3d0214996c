import { resolve } from "node:path";
import { SandboxError } from "../../../common/errors.js";
import type { Mount } from "../../options/index.js";
import { GUEST } from "../layout.js";
import { realPath } from "../programs.js";
import { type Bind, isWithin } from "./layout.js";

/** A mount may go inside these, but not over them. */
const NOT_COVERED = [GUEST.home, "/tmp", "/etc"];
/** A mount may go neither inside these nor over them. */
const NOT_TOUCHED = [GUEST.files, GUEST.links, "/proc", "/dev", "/sys"];

/** Checks the `mounts` option. `needed` lists further paths that no mount may cover. */
export function userBinds(mounts: Mount[], needed: string[]): Bind[] {
  const binds: Bind[] = [];
  for (const [index, mount] of mounts.entries()) {
    const refuse = (reason: string) => new SandboxError("INVALID_ARGUMENT", `mounts[${index}]: ${reason}`);

    if (!mount.source.includes("/") && mount.source !== "." && mount.source !== "..") {
      throw refuse(
        `the source "${mount.source}" is a volume name, and the "local" provider has no volumes. ` +
          `For a file or folder, write its path: "./${mount.source}".`,
      );
    }
    const source = realPath(resolve(mount.source));
    if (!source) throw refuse(`the source "${resolve(mount.source)}" does not exist, or this user cannot reach it.`);

    if (!mount.target.startsWith("/") || mount.target.includes("\0")) {
      throw refuse(`the target "${mount.target}" must be an absolute path, such as "/data".`);
    }
    const target = resolve(mount.target);
    const covered =
      [...NOT_COVERED, ...NOT_TOUCHED, ...needed].find((path) => isWithin(path, target)) ??
      NOT_TOUCHED.find((path) => isWithin(target, path));
    if (covered) {
      throw refuse(`the target "${target}" would cover the guest's own files in ${covered}. Use one such as "/data".`);
    }
    if (binds.some((bind) => bind.target === target)) throw refuse(`another mount has the target "${target}".`);

    binds.push({ source, target, writable: !mount.readOnly });
  }
  return binds;
}
