import { lstatSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { stateFolder } from "../../state/folder.js";
import type { Interpreters } from "../interpreters.js";
import { GUEST } from "../layout.js";
import { realPath } from "../programs.js";
import type { InstanceSpec } from "../provider.js";
import { hostView } from "./host-view.js";
import { type Bind, hostIsRoot, isWithin, type MountPlan } from "./layout.js";
import { makeMountPoints } from "./mount-points.js";
import { keepGuestFiles, prepareFolders, writeRoot } from "./skeleton.js";
import { userBinds } from "./user-mounts.js";

/** Decides all that the guest will see, and lays out on disk what that needs. Both launchers work from the result. */
export async function makePlan(spec: InstanceSpec, interpreters: Interpreters, cgroups: Bind[]): Promise<MountPlan> {
  const view = hostView(interpreters, spec.clientFolder);
  const mounts = userBinds(spec.mounts, view.needed);
  const { home, temp, scratch } = await prepareFolders(spec.folder);
  const root = join(scratch, "root");
  // A mount at /usr/local replaces all that the host has there.
  const uncovered = (path: string) => !mounts.some(({ target }) => isWithin(target, "/usr") && isWithin(path, target));
  // /var/tmp is /tmp by another name: a symlink, unless something has to be mounted below it.
  const mountsVarTmp = [...view.shown, ...mounts.map(({ target }) => target)].some((path) =>
    isWithin(path, "/var/tmp"),
  );
  const symlinks = view.symlinks.filter(([path]) => uncovered(path));
  writeRoot(root, mountsVarTmp ? symlinks : [...symlinks, ["/var/tmp", "/tmp"]], interpreters);

  let blanks = 0;
  const hide = (hostPath: string, target = hostPath): Bind => {
    const source = join(scratch, `blank-${blanks++}`);
    if (lstatSync(hostPath).isDirectory()) mkdirSync(source);
    else writeFileSync(source, "");
    return { source, target, writable: false };
  };
  const state = realPath(stateFolder()) ?? stateFolder();

  const binds: Bind[] = [
    { source: home, target: GUEST.home, writable: true },
    { source: temp, target: "/tmp", writable: true },
    ...(mountsVarTmp ? [{ source: temp, target: "/var/tmp", writable: true }] : []),
    { source: keepGuestFiles(scratch), target: GUEST.files, writable: false },
    ...view.shown.filter(uncovered).map((path) => readOnly(path)),
    ...view.hidden.filter(uncovered).map((path) => hide(path)),
    ...view.aliases,
    ...cgroups,
    ...mounts,
    // A mount of the user's whole home must not hand over other computers, or the files that the next launch reads.
    ...mounts
      .filter(({ source }) => isWithin(state, source))
      .map(({ source, target }) => hide(state, join(target, relative(source, state)))),
  ].sort((a, b) => a.target.length - b.target.length);
  makeMountPoints(root, binds, [home, temp, scratch]);

  return { scratch, root, binds, procCovers: hostIsRoot() ? procCovers(hide) : [] };
}

/** Makes all of /proc that is not about a process read-only, and blanks the files that only root may read. */
function procCovers(hide: (path: string) => Bind): Bind[] {
  // Names only: asking for types makes Node lstat a process that is ending, and throw once it is gone.
  return readdirSync("/proc")
    .filter((name) => !/^\d+$/.test(name))
    .map((name) => `/proc/${name}`)
    .filter((path) => !lstatSync(path).isSymbolicLink())
    .map((path) => (lstatSync(path).mode & 0o004 && path !== "/proc/keys" ? readOnly(path) : hide(path)));
}

function readOnly(path: string): Bind {
  return { source: path, target: path, writable: false };
}
