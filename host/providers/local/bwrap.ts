import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { GUEST } from "../layout.js";
import { mountHolding, REMOUNT_SCRIPT, readHostMounts } from "./host-mounts.js";
import { type Bind, DEVICES, hostIsRoot, type MountPlan } from "./layout.js";
import { seccompFilter } from "./seccomp.js";
import { requireTools } from "./tools.js";

/** The bubblewrap command that carries out `plan`, and runs whatever is appended to it as pid 1. */
export function bwrapCommand(plan: MountPlan): string[] {
  requireTools(["bwrap"]);
  return [
    ...(hostIsRoot() ? withReadOnlyDevices() : []),
    ...bwrapWithFilter(plan.scratch),
    ...["--unshare-all", "--unshare-user", "--disable-userns", "--cap-drop", "ALL"],
    // With its own init, bubblewrap would exit before the namespace is empty.
    ...["--as-pid-1", "--die-with-parent", "--new-session"],
    ...["--uid", GUEST.id, "--gid", GUEST.id, "--hostname", GUEST.hostname],
    ...["--ro-bind", plan.root, "/"],
    ...plan.binds.flatMap(bindArguments),
    ...["--dev", "/dev", "--proc", "/proc"],
    ...plan.procCovers.flatMap(bindArguments),
    ...["--chdir", GUEST.home, "--"],
  ];
}

/** bubblewrap reads a filter from a descriptor, which a shell opens for it. */
function bwrapWithFilter(scratch: string): string[] {
  const filter = seccompFilter();
  if (!filter) return ["bwrap"];
  const file = join(scratch, "seccomp");
  writeFileSync(file, filter);
  return ["/bin/sh", "-c", 'exec bwrap --seccomp 9 "$@" 9<"$0"', file];
}

function bindArguments({ source, target, writable }: Bind): string[] {
  return [writable ? "--bind" : "--ro-bind", source, target];
}

/**
 * bubblewrap binds the host's own device nodes and cannot make them read-only, so a guest of root's could change the
 * mode of the host's /dev/null. It does keep a flag that is already set: set it, in a mount namespace around it.
 */
function withReadOnlyDevices(): string[] {
  requireTools(["unshare", "mount"]);
  const mounts = readHostMounts();
  const holders = new Set(DEVICES.map((device) => mountHolding(device, mounts)));
  return [
    ...["unshare", "--map-root-user", "--mount", "--", "/bin/sh", "-ec", `${REMOUNT_SCRIPT}; exec "$@"`, "sandcall"],
    ...[...holders].flatMap(({ path, lockedFlags }) => [["ro", ...lockedFlags].join(), path]),
    "--",
  ];
}
