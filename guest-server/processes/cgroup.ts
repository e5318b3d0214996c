// Reads the computer's limits from cgroups v1 or v2. Without cgroups there are no limits.
import { existsSync, openSync, readFileSync, readSync } from "node:fs";
import { totalmem } from "node:os";
import path from "node:path";
import { MIB } from "../../protocol/limits.js";

const ROOT = "/sys/fs/cgroup";
const text = Buffer.alloc(512);

function ownFile(controller: string, v1Name: string, v2Name = v1Name): string | undefined {
  const memberships = readFileSync("/proc/self/cgroup", "utf8");
  const v1 = new RegExp(`^\\d+:(?:\\w+,)*${controller}(?:,\\w+)*:(.*)$`, "m").exec(memberships)?.[1];
  const [mount, name] = v1 ? [path.join(ROOT, controller), v1Name] : [ROOT, v2Name];
  const own = v1 ?? /^0::(.*)$/m.exec(memberships)?.[1] ?? "/";
  // Inside a container, the path may be the host's while only the container's own cgroup is mounted.
  const folder = [path.join(mount, own), mount].find((candidate) => existsSync(candidate));
  return folder && path.join(folder, name);
}

/** Returns a function that reads the current number, or NaN. The file stays open, since it is read on every call. */
function gauge(pattern: RegExp, ...file: Parameters<typeof ownFile>): () => number {
  let descriptor: number;
  try {
    descriptor = openSync(ownFile(...file) ?? "", "r");
  } catch {
    return () => Number.NaN;
  }
  return () => {
    try {
      return Number(pattern.exec(text.toString("latin1", 0, readSync(descriptor, text, 0, text.length, 0)))?.[1]);
    } catch {
      return Number.NaN;
    }
  };
}

const NUMBER = /^(\d+)/;
const memoryBytes = gauge(NUMBER, "memory", "memory.limit_in_bytes", "memory.max")();

/** Undefined if the machine's own memory is the only limit. */
export const memoryLimitMb: number | undefined = memoryBytes < totalmem() ? Math.round(memoryBytes / MIB) : undefined;
const readOomKills = gauge(/^oom_kill (\d+)/m, "memory", "memory.oom_control", "memory.events");
let lastOomKills = { count: Number.NaN, at: Number.NEGATIVE_INFINITY };

/**
 * How many processes the kernel has killed for lack of memory. The count rises before the signal is sent.
 * A cached reading is returned if it is less than `maxAgeMs` old.
 */
export function oomKills(maxAgeMs = 0): number {
  const at = performance.now();
  if (at - lastOomKills.at >= maxAgeMs) lastOomKills = { count: readOomKills(), at };
  return lastOomKills.count;
}

export const pidLimit: number = gauge(NUMBER, "pids", "pids.max")() || Number.POSITIVE_INFINITY;
const pidsInUse = gauge(NUMBER, "pids", "pids.current");

export function freePids(): number {
  return Number.isFinite(pidLimit) ? pidLimit - (pidsInUse() || 0) : pidLimit;
}
