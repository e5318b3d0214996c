// Mixes calls with faults, and checks that each call was accounted for and that nothing was left behind.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError } from "commander";
import { caller, type Draw, ENV } from "./calls.js";
import { FAULTS, type Fault, injector } from "./faults.js";
import { Ledger } from "./ledger.js";
import { type Resources, startRig } from "./rig.js";

const IN_FLIGHT = 8;
const CALLS_PER_FAULT = 1000;
const WARM_UP_CALLS = 200;
const STALL_MS = 90_000;
const REST_MS = 15_000;
/** For compiled code, and modules that load on first use. It is 42 bytes for each of 100,000 calls. */
const MEMORY_ALLOWANCE = 4 * 2 ** 20;

const wholeNumber = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
};
const { seed, calls } = new Command("npm run soak --")
  .option("--seed <number>", "decides what each call does, and where the faults fall", wholeNumber(0, 2 ** 32), 1)
  .option("--calls <number>", "how many calls to make", wholeNumber(100, 10_000_000), 100_000)
  .parse()
  .opts<{ seed: number; calls: number }>();

const draw: Draw = (label) => createHash("sha256").update(`${seed} ${label}`).digest().readUInt32BE() / 2 ** 32;
const ledger = new Ledger(WARM_UP_CALLS + calls);
const rig = await startRig();
process.on("exit", rig.remove).on("SIGINT", finish).on("SIGTERM", finish);
const record = join(rig.records, "runs");
const call = caller(rig.computer, record, ledger, draw);
const faults = injector(rig, ledger, draw);
const kinds = FAULTS.filter((fault) => fault !== "memory limit" || rig.memory);
if (!rig.memory) console.log("Skipped: the memory limit, whose cgroup takes root to make.");
const injected: Partial<Record<Fault, number>> = {};
const watchdog = setTimeout(() => {
  ledger.report(`Nothing moved for ${STALL_MS} ms. Unsettled calls: ${[...ledger.unsettled].join(", ") || "none"}.`);
  finish("stalled");
}, STALL_MS);

/** Makes the calls with ids from `first` up to `end`, and starts `fault` among the first half of them. */
async function makeCalls(first: number, end: number, fault?: () => Promise<void>) {
  const faultAt = first + Math.floor((draw(`moment ${first}`) * (end - first)) / 2);
  let faulting: Promise<void> | undefined;
  let next = first;
  const lane = async () => {
    while (next < end) {
      const id = next++;
      if (id === faultAt) faulting = fault?.().catch((error) => ledger.report(`The fault at call ${id}: ${error}`));
      // Without this wait, a guest that is down would use up the calls.
      if ((await call(id)) === "DISCONNECTED") await faulting;
      watchdog.refresh();
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  await faulting;
}

/** Each kind once, then by lot. No guest is killed in the second half, so that the last has time to show a leak. */
function faultOf(round: number, rounds: number): Fault {
  const choices = kinds.filter((fault) => fault !== "killed guest" || round < rounds / 2);
  return kinds[round] ?? choices[Math.floor(draw(`fault ${round}`) * choices.length)];
}

/** Removes the environment, which ends its warm workers, and measures once `isAtRest` holds or time is up. */
async function measure(isAtRest: (now: Resources, before: Resources) => boolean) {
  await rig.computer.removeEnv(ENV);
  const deadline = performance.now() + REST_MS;
  for (let before = await rig.resources(); ; ) {
    await sleep(100);
    const now = await rig.resources();
    if (isAtRest(now, before) || performance.now() > deadline) return now;
    before = now;
  }
}

function grown(now: Resources, before: Resources) {
  const names = Object.keys(now) as (keyof Resources)[];
  return names.filter((name) => now[name] > before[name] + (name.endsWith("memory") ? MEMORY_ALLOWANCE : 0));
}

function finish(cutShortBy?: string): never {
  if (cutShortBy) ledger.report(`The soak did not finish: ${cutShortBy}.`);
  for (const problem of ledger.problems) console.error(problem);
  console.log(`${ledger.problems.length > 0 ? "FAILED" : "Passed"}: --seed ${seed} --calls ${calls}`);
  process.exit(ledger.problems.length > 0 ? 1 : 0);
}

await makeCalls(0, WARM_UP_CALLS);
const atStart = await measure((now, before) => now.processes === 1 && grown(before, now).length === 0);
const rounds = Math.max(kinds.length, Math.round(calls / CALLS_PER_FAULT));
const firstOf = (round: number) => WARM_UP_CALLS + Math.round((calls * round) / rounds);
for (let round = 0; round < rounds && ledger.problems.length === 0; round++) {
  const fault = faultOf(round, rounds);
  injected[fault] = (injected[fault] ?? 0) + 1;
  await makeCalls(firstOf(round), firstOf(round + 1), () => faults.inject(fault, round));
}
await faults.finish();
const atEnd = await measure((now) => grown(now, atStart).length === 0);
for (const name of grown(atEnd, atStart)) ledger.report(`Left behind: ${name}, ${atStart[name]} to ${atEnd[name]}.`);
ledger.checkRuns(readFileSync(record, "utf8"));

const list = (counts: object) => Object.entries(counts).map(([name, count]) => `${name} ${count}`);
console.log(`Faults: ${list(injected).join(", ")}`);
console.log(`Outcomes, with ${WARM_UP_CALLS} calls to warm up: ${list(ledger.outcomes).join(", ")}`);
console.log(`Took ${Math.round(process.uptime())} s. Memory is in bytes.`);
console.table({ start: atStart, end: atEnd });
finish();
