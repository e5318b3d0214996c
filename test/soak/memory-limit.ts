import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { planCgroups } from "../../host/providers/local/cgroup-plan.js";

const MIB = 2 ** 20;
/** More than the soak ever needs. */
const LOOSE_MB = 2048;
const MARGIN_MB = 32;

/** A cgroup whose memory limit can be lowered for a while. Making one takes root, so there may be none. */
export function makeMemoryLimit() {
  if (process.getuid?.() !== 0) return undefined;
  const memberships = readFileSync("/proc/self/cgroup", "utf8");
  const [{ folder, settings }] = planCgroups(`soak-${process.pid}`, { memoryMb: LOOSE_MB }, memberships);
  mkdirSync(folder);
  for (const [file, value] of settings) {
    if (existsSync(join(folder, file))) writeFileSync(join(folder, file), String(value));
  }
  const limitFile = join(folder, settings[0][0]);
  const usageFile = ["memory.current", "memory.usage_in_bytes"].map((name) => join(folder, name)).find(existsSync);
  return {
    /** The start of a command line that runs the rest in the cgroup. */
    enter: ["sh", "-c", 'echo $$ > "$0" && exec "$@"', join(folder, "cgroup.procs")],
    /** Lowers the limit to a little over what is in use, and returns it in MiB. */
    tighten(): number {
      const limitMb = Math.ceil(Number(readFileSync(usageFile as string, "utf8")) / MIB) + MARGIN_MB;
      writeFileSync(limitFile, String(limitMb * MIB));
      return limitMb;
    },
    loosen: () => writeFileSync(limitFile, String(LOOSE_MB * MIB)),
    /** Synchronous, so that it can run as the process exits. Killed processes take a moment to leave. */
    remove() {
      for (let round = 0; round < 200 && readFileSync(join(folder, "cgroup.procs"), "utf8") !== ""; round++) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 25);
      }
      rmdirSync(folder);
    },
  };
}
