// Where a computer's cgroups go, and what is written to them, under cgroups v1 or v2.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { MIB } from "../../../protocol/limits.js";
import type { Limits } from "../../options/index.js";

const CGROUP_ROOT = "/sys/fs/cgroup";
const CPU_PERIOD_US = 100_000;

type Setting = [file: string, value: string | number, need?: "optional"];

export interface CgroupPlan {
  folder: string;
  /** Where the guest sees it, to read its counters. */
  target: string;
  /** In order. The optional ones exist only where the kernel accounts for swap. */
  settings: Setting[];
}

/** Throws an error whose message is the reason, if a limit has no controller to enforce it. */
export function planCgroups(name: string, limits: Limits, memberships: string, root = CGROUP_ROOT): CgroupPlan[] {
  const plans: CgroupPlan[] = [];
  const unified: Controller[] = [];
  for (const controller of controllersFor(limits)) {
    const own = new RegExp(`^\\d+:(?:\\w+,)*${controller.name}(?:,\\w+)*:(.*)$`, "m").exec(memberships)?.[1];
    if (own === undefined) {
      unified.push(controller);
      continue;
    }
    const mount = join(root, controller.name);
    // A container may be told its path on the host, and yet have only its own cgroup mounted.
    const parent = [join(mount, own), mount].find((folder) => existsSync(join(folder, "cgroup.procs")));
    if (!parent) throw new Error(`the ${controller.name} controller is not mounted at ${mount}`);
    plans.push({ folder: join(parent, name), target: join(CGROUP_ROOT, controller.name), settings: controller.v1 });
  }
  if (unified.length === 0) return plans;
  const parent = unifiedParent(root, /^0::(.*)$/m.exec(memberships)?.[1] ?? "/", unified);
  return [...plans, { folder: join(parent, name), target: CGROUP_ROOT, settings: unified.flatMap(({ v2 }) => v2) }];
}

interface Controller {
  name: string;
  v1: Setting[];
  v2: Setting[];
}

function controllersFor({ memoryMb, cpus, pids }: Limits): Controller[] {
  const controllers: Controller[] = [];
  if (memoryMb) {
    const bytes = memoryMb * MIB;
    controllers.push({
      name: "memory",
      v1: [
        ["memory.limit_in_bytes", bytes],
        ["memory.memsw.limit_in_bytes", bytes, "optional"],
        ["memory.swappiness", 0, "optional"],
      ],
      v2: [
        ["memory.max", bytes],
        ["memory.swap.max", 0, "optional"],
      ],
    });
  }
  if (cpus) {
    const quota = Math.round(cpus * CPU_PERIOD_US);
    controllers.push({
      name: "cpu",
      v1: [
        ["cpu.cfs_period_us", CPU_PERIOD_US],
        ["cpu.cfs_quota_us", quota],
      ],
      v2: [["cpu.max", `${quota} ${CPU_PERIOD_US}`]],
    });
  }
  if (pids) controllers.push({ name: "pids", v1: [["pids.max", pids]], v2: [["pids.max", pids]] });
  return controllers;
}

/** In v2 a cgroup with processes cannot delegate controllers, so this returns the host's nearest ancestor that does. */
function unifiedParent(root: string, own: string, controllers: Controller[]): string {
  const names = controllers.map(({ name }) => name);
  for (let folder = join(root, own); folder.startsWith(root); folder = dirname(folder)) {
    const file = join(folder, "cgroup.subtree_control");
    const handedDown = existsSync(file) ? readFileSync(file, "utf8").split(/\s+/) : [];
    if (names.every((name) => handedDown.includes(name))) return folder;
  }
  throw new Error(`no cgroup around this process hands down the controllers that it needs (${names.join(", ")})`);
}
