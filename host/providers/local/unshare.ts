import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { SandboxError } from "../../../common/errors.js";
import type { Interpreters } from "../interpreters.js";
import { GUEST } from "../layout.js";
import { type HostMount, mountHolding, REMOUNT_SCRIPT, readHostMounts } from "./host-mounts.js";
import { type Bind, DEVICES, isWithin, type MountPlan } from "./layout.js";
import { filterCommand } from "./seccomp.js";
import { findTool, requireTools } from "./tools.js";

const DEVICE_LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
  ptmx: "pts/ptmx",
};

/**
 * The util-linux command that carries out `plan`, and runs whatever is appended to it as pid 1.
 *
 * A first user namespace, in which this user is root, does the mounting. The guest runs in a second one, which cannot
 * change those mounts or create another user namespace.
 */
export function unshareCommand(plan: MountPlan, { python }: Interpreters): string[] {
  requireTools(["unshare", "setpriv", "setsid", "mount", "umount", "pivot_root"]);
  const hostMounts = readHostMounts();
  const fstab = join(plan.scratch, "fstab");
  writeDevFolder(join(plan.root, "dev"));
  writeFileSync(fstab, mountTable(plan, hostMounts));

  // Paths are arguments, never part of the script. One `mount` reads the whole table, since each run costs a process.
  const script = `fstab=$1 root=$2 python=$3; shift 3
    ${networkScript(python)}
    echo 1 > /proc/sys/user/max_user_namespaces
    mount -n -c --all --fstab "$fstab"
    ${REMOUNT_SCRIPT}
    cd "$root"; pivot_root . sys; cd ${GUEST.home}; umount -n -c -l /sys
    unset OLDPWD; exec "$@"`;
  return [
    ...["setpriv", "--pdeathsig", "KILL", "--"],
    ...["unshare", "--map-root-user", "--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup", "--kill-child", "--"],
    ...["/bin/sh", "-ec", script, "sandcall", fstab, plan.root, python ?? ""],
    ...submountFlags(plan, hostMounts),
    "--",
    ...["unshare", `--map-user=${GUEST.id}`, `--map-group=${GUEST.id}`, "--keep-caps", "--"],
    ...["setpriv", "--no-new-privs", "--bounding-set=-all", "--inh-caps=-all", "--ambient-caps=-all", "--"],
    ...filterCommand(python),
    "setsid",
  ];
}

function writeDevFolder(dev: string): void {
  for (const name of ["pts", "shm"]) mkdirSync(join(dev, name));
  for (const device of DEVICES) writeFileSync(join(dev, relative("/dev", device)), "");
  for (const [name, destination] of Object.entries(DEVICE_LINKS)) symlinkSync(destination, join(dev, name));
}

function mountTable({ root, binds, procCovers }: MountPlan, hostMounts: HostMount[]): string {
  const row = (source: string, target: string, type: string, flags: string[]) =>
    `${escapeField(source)} ${escapeField(join(root, target))} ${type} ${flags.join()} 0 0\n`;
  const bindRow = (source: string, target: string, flags: string[]) =>
    row(source, target, "none", ["rbind", ...flags, ...mountHolding(source, hostMounts).lockedFlags]);
  const plannedRow = (bind: Bind) => bindRow(bind.source, bind.target, flagsOf(bind));
  return [
    // Unbindable, or a mount of a folder that holds the root would bring along a second copy of all these.
    bindRow(root, ".", ["ro", "nosuid", "nodev", "unbindable"]),
    ...binds.map(plannedRow),
    // A device on a read-only mount still takes writes. Only its mode and owner are fixed.
    ...DEVICES.map((device) => bindRow(device, device, ["ro", "nosuid"])),
    row("devpts", "/dev/pts", "devpts", ["newinstance", "ptmxmode=0666", "mode=620", "nosuid", "noexec"]),
    row("tmpfs", "/dev/shm", "tmpfs", ["mode=1777", "nosuid", "nodev"]),
    row("proc", "/proc", "proc", ["nosuid", "nodev", "noexec"]),
    ...procCovers.map(plannedRow),
  ].join("");
}

/** `mount` sets flags on the top of a recursive bind only. These pairs set them on each mount below it. */
function submountFlags({ root, binds, procCovers }: MountPlan, hostMounts: HostMount[]): string[] {
  return [...binds, ...procCovers].flatMap((bind, index, all) =>
    hostMounts
      .filter(({ path }) => path !== bind.source && isWithin(path, bind.source))
      .map(({ path, lockedFlags }) => ({ target: join(bind.target, relative(bind.source, path)), lockedFlags }))
      .filter(({ target }) => !all.slice(index + 1).some((later) => isWithin(target, later.target)))
      .flatMap(({ target, lockedFlags }) => [[...flagsOf(bind), ...lockedFlags].join(), join(root, target)]),
  );
}

function flagsOf({ writable }: Bind): string[] {
  return writable ? ["nosuid", "nodev"] : ["ro", "nosuid", "nodev"];
}

function escapeField(text: string): string {
  return text.replace(/[ \t\n\r\v\f\\#]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`);
}

/** Brings loopback up and sets the host name. util-linux has a tool for neither, so this uses what the machine has. */
function networkScript(python: string | undefined): string {
  const setHostname = findTool("hostname") && `hostname ${GUEST.hostname}`;
  if (setHostname && findTool("ip")) return `ip link set lo up; ${setHostname}`;
  // 0x8914 is SIOCSIFFLAGS, and 1 is IFF_UP.
  if (setHostname && findTool("perl")) {
    const code = 'socket(S, 2, 2, 0) && ioctl(S, 0x8914, $r = pack("a16 s x22", "lo", 1)) or die "loopback: $!"';
    return `perl -e '${code}'; ${setHostname}`;
  }
  if (python) {
    const code = `fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sh22x", b"lo", 1))`;
    return `"$python" -I -S -c 'import fcntl, socket, struct; ${code}; socket.sethostname("${GUEST.hostname}")'`;
  }
  throw new SandboxError("UNAVAILABLE", `not installed: ${setHostname ? "ip (iproute2)" : "hostname"}`);
}
