// Keeps pids free for the next call. A cgroup has one limit for all its processes, so pids are freed by killing
// processes that finished calls and commands left running. Killing them needs no new pid.
import { setTimeout as sleep } from "node:timers/promises";
import { SandboxError } from "../../common/errors.js";
import { freePids, pidLimit } from "./cgroup.js";
import { Family } from "./family.js";

/** The pids that each kind of process needs, with a margin. Node aborts or hangs if it cannot create a thread. */
export const PIDS_TO_START = { node: 12, python: 2, command: 4 } as const;
const RESERVE = Math.min(32, pidLimit / 2);
/** Leftovers that hold less of the limit than this are not the cause of a shortage, and may be servers in use. */
const LEFTOVER_SHARE = 1 / 4;
const REAP_ROUNDS = 200;
const REAP_ROUND_MS = 5;

/** Processes that are starting and may not have created all their threads yet, with the pids that each needs. */
const starting = new Map<Promise<unknown>, number>();
let restoring: Promise<void> | undefined;

export function noPidsError(): SandboxError {
  const limit = Number.isFinite(pidLimit) ? ` (it may have ${pidLimit}, threads included)` : "";
  return new SandboxError(
    "LIMIT_EXCEEDED",
    `The computer can start no more processes${limit}. End some, or raise limits.pids.`,
  );
}

export function reserveIsShort(): boolean {
  return freePids() < RESERVE;
}

/** Ends what finished calls and commands left running, the largest family first, until the reserve is back. */
export function restoreReserve(): Promise<void> {
  restoring ??= endLeftovers().finally(() => {
    restoring = undefined;
  });
  return restoring;
}

/** Resolves once `needed` pids are free. `endIdleWorkers` is the last resort. */
export async function requirePids(needed: number, endIdleWorkers: () => Promise<unknown>): Promise<void> {
  if (reserveIsShort()) await restoreReserve();
  if (freePids() < needed) await endIdleWorkers();
  if (freePids() < needed) throw noPidsError();
}

/** Runs `start`, first waiting for earlier starts to finish if there may not be enough pids for all of them. */
export async function startWhenPidsAllow<Result>(needed: number, start: () => Promise<Result>): Promise<Result> {
  const promised = (): number => [...starting.values()].reduce((sum, pids) => sum + pids, 0);
  while (starting.size > 0 && freePids() - promised() < needed) await Promise.race(starting.keys());
  const started = start();
  const settled: Promise<unknown> = started.catch(() => {}).then(() => starting.delete(settled));
  starting.set(settled, needed);
  return started;
}

async function endLeftovers(): Promise<void> {
  const leftovers = Family.leftovers().sort((a, b) => b.pids - a.pids);
  let held = leftovers.reduce((sum, { pids }) => sum + pids, 0);
  for (const { pids, kill } of leftovers) {
    if (!reserveIsShort() || held < pidLimit * LEFTOVER_SHARE) return;
    const expected = Math.min(freePids() + pids, RESERVE);
    await kill();
    held -= pids;
    // A dead process keeps its pid until it is reaped.
    for (let round = 0; round < REAP_ROUNDS && freePids() < expected; round++) await sleep(REAP_ROUND_MS);
  }
}
