// Makes and removes the cgroups that enforce a computer's limits.
import { existsSync, mkdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { errnoOf, messageOf, SandboxError } from "../../../common/errors.js";
import { readRecord, writeRecord } from "../../state/records.js";
import type { InstanceSpec } from "../provider.js";
import { type CgroupPlan, planCgroups } from "./cgroup-plan.js";
import type { Bind } from "./layout.js";

const FORMAT = 1;
const FILE = "cgroups.json";
const cgroupsRecord = v.looseObject({
  format: v.literal(FORMAT),
  folders: v.array(v.pipe(v.string(), v.regex(/^\/sys\/fs\/cgroup\/(.*\/)?sandcall-[^/]+$/))),
});
const REMOVE_ROUNDS = 200;
const REMOVE_ROUND_MS = 10;
const JOIN_SCRIPT = `while [ "$1" != -- ]; do echo $$ > "$1"; shift; done; shift; exec "$@"`;

export interface Cgroups {
  /** A command that joins them, and runs whatever is appended to it. Empty without limits. */
  command: string[];
  /** They show the guest its own cgroups, read-only. */
  binds: Bind[];
}

export async function makeCgroups({ id, folder, limits }: InstanceSpec): Promise<Cgroups> {
  await removeCgroups(folder);
  if (Object.values(limits).every((limit) => limit === undefined)) return { command: [], binds: [] };
  try {
    const plans = planCgroups(`sandcall-${id}`, limits, readFileSync("/proc/self/cgroup", "utf8"));
    // Recorded first, so that a host that is killed leaves none that a sweep cannot find.
    const record = { format: FORMAT, folders: plans.map((plan) => plan.folder) };
    writeRecord(join(folder, FILE), record, { durable: false });
    for (const plan of plans) create(plan);
    const members = record.folders.map((each) => join(each, "cgroup.procs"));
    return {
      command: ["/bin/sh", "-ec", JOIN_SCRIPT, "sandcall", ...members, "--"],
      binds: plans.map((plan) => ({ source: plan.folder, target: plan.target, writable: false })),
    };
  } catch (cause) {
    await removeCgroups(folder).catch(() => {});
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The "local" provider cannot enforce the option "limits" here: ${messageOf(cause)}. It needs root, or a cgroup v2 ` +
        "that is delegated to this user, as under `systemd-run --user --scope`. " +
        'Otherwise use the "docker" provider, or leave limits out.',
      { cause },
    );
  }
}

/** Removes the cgroups that a computer's folder records. Their processes have ended, or are just ending. */
export async function removeCgroups(computerFolder: string): Promise<void> {
  const file = join(computerFolder, FILE);
  const record = readRecord(file, FORMAT, cgroupsRecord);
  if (!record) return;
  // A record that was copied from another computer's folder names that computer's cgroups.
  const own = record.folders.filter((folder) => basename(folder) === `sandcall-${basename(computerFolder)}`);
  for (const folder of own) await removeWhenEmpty(folder);
  rmSync(file, { force: true });
}

function create({ folder, settings }: CgroupPlan): void {
  mkdirSync(folder);
  for (const [name, value, need] of settings) {
    const file = join(folder, name);
    if (need === "optional" && !existsSync(file)) continue;
    try {
      writeFileSync(file, String(value), { flag: "r+" });
    } catch (cause) {
      throw new Error(`the kernel refused ${value} for ${file} (${errnoOf(cause)})`, { cause });
    }
  }
}

async function removeWhenEmpty(folder: string): Promise<void> {
  for (let round = 1; existsSync(folder); round++) {
    try {
      rmdirSync(folder);
    } catch (cause) {
      if (errnoOf(cause) === "ENOENT") return;
      if (errnoOf(cause) !== "EBUSY" || round === REMOVE_ROUNDS) {
        throw new SandboxError("UNAVAILABLE", `Could not remove the computer's cgroup: ${messageOf(cause)}`, { cause });
      }
      await sleep(REMOVE_ROUND_MS);
    }
  }
}
