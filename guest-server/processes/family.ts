import { spawnSync } from "node:child_process";
import { existsSync, openSync, readdirSync, readFileSync, readSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { findPrograms } from "../../common/which.js";

const MARK_VARIABLE = "SANDCALL_FAMILY";
const MARKS_PER_GUEST = 2 ** 26;
/** Random, so that guests that share a machine never take each other's processes for their own. */
const FIRST_MARK = (1 + Math.floor(Math.random() * 2 ** 26)) * MARKS_PER_GUEST;
const KILL_ROUNDS = 400;
const KILL_ROUND_MS = 5;

const FILE_LOCKS = { flag: "--locks", row: /^Max file locks +(\d+)/m };
const RESIDENT_SET = { flag: "--rss", row: /^Max resident set +(\d+)/m };

const [prlimit] = findPrograms("prlimit", process.env.PATH);
let loadavg: number | undefined;
const loadavgText = Buffer.alloc(128);
const markLimit = chooseMarkLimit();
let marksTaken = 0;
/** The marks of the families that are in use, which must not be killed to free pids. */
const inService = new Set<number>();

/**
 * A process and all its descendants, however they detach. Each carries a mark twice: in a variable, and as a resource
 * limit that the kernel passes to every child and does not enforce. The limit survives `env -i` and `setsid`.
 */
export class Family {
  readonly #mark = FIRST_MARK + (marksTaken++ % MARKS_PER_GUEST);
  readonly variables = { [MARK_VARIABLE]: String(this.#mark) };
  #leader: number | undefined;
  /** The newest pid on the system when the leader was last seen to have no descendants. */
  #aloneAtPid = 0;

  /** Ends every family of this guest. */
  static killAll(): Promise<void> {
    return killMarked(isOwnMark);
  }

  /** The released families that still have members, and how many pids each holds. */
  static leftovers(): { pids: number; kill(): Promise<void> }[] {
    const held = new Map<number, number>();
    for (const pid of listPids()) {
      const mark = markOf(pid);
      if (isOwnMark(mark) && !inService.has(mark)) held.set(mark, (held.get(mark) ?? 0) + threadsOf(pid));
    }
    return [...held].map(([mark, pids]) => ({ pids, kill: () => killMarked((other) => other === mark) }));
  }

  wrap(argv: string[]): string[] {
    return prlimit && markLimit ? [prlimit, `${markLimit.flag}=${this.#mark}:`, "--", ...argv] : argv;
  }

  /** Sets the leader. It must have been started with `wrap`, `variables` and its own process group. */
  adopt(pid: number | undefined): void {
    inService.add(this.#mark);
    this.#leader = pid;
    this.#aloneAtPid = pid ?? 0;
    try {
      // Out of memory, the kernel should pick anything that runs users' code before it picks the server.
      writeFileSync(`/proc/${pid}/oom_score_adj`, "1000");
    } catch {
      // It has already exited, or this is not Linux.
    }
  }

  /**
   * Whether the leader has a live descendant. This costs one small read if no process has started since the last check.
   */
  hasDescendants(): boolean {
    const newest = newestPid();
    const since = this.#aloneAtPid;
    if (newest === since) return false;
    const candidates = listPids().filter((pid) => pid !== this.#leader && (pid > since || !(newest > since)));
    if (candidates.some((pid) => markOf(pid) === this.#mark)) return true;
    this.#aloneAtPid = newest;
    return false;
  }

  includes(pid: number): boolean {
    return markOf(pid) === this.#mark;
  }

  signal(signal: NodeJS.Signals): void {
    if (this.#leader) send(-this.#leader, signal);
  }

  /** Marks the family as no longer in use. Its remaining members may be killed when the computer runs out of pids. */
  release(): void {
    inService.delete(this.#mark);
  }

  kill(): Promise<void> {
    this.release();
    this.signal("SIGKILL");
    return killMarked((mark) => mark === this.#mark);
  }
}

/** gVisor refuses the limit on file locks, and its older releases show no limits at all. */
function chooseMarkLimit(): typeof FILE_LOCKS | undefined {
  if (!prlimit || !existsSync("/proc/self/limits")) return undefined;
  // Linux itself reports its newest pid. Trying the limits there would only slow the start.
  if (!Number.isNaN(newestPid())) return FILE_LOCKS;
  return [FILE_LOCKS, RESIDENT_SET].find(
    ({ flag }) => spawnSync(prlimit, [`${flag}=${FIRST_MARK}:`], { stdio: "ignore" }).status === 0,
  );
}

function isOwnMark(mark: number): boolean {
  return mark >= FIRST_MARK && mark < FIRST_MARK + MARKS_PER_GUEST;
}

function threadsOf(pid: number): number {
  try {
    return readdirSync(`/proc/${pid}/task`).length;
  } catch {
    return 0;
  }
}

/** Repeats until a scan finds no member, since one may fork between the scan and the signal. */
async function killMarked(wanted: (mark: number) => boolean): Promise<void> {
  for (let round = 0; round < KILL_ROUNDS; round++) {
    let found = false;
    for (const pid of listPids()) {
      if (!wanted(markOf(pid))) continue;
      found = true;
      send(pid, "SIGKILL");
    }
    if (!found) return;
    await sleep(KILL_ROUND_MS);
  }
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It is already gone.
  }
}

function listPids(): number[] {
  try {
    return readdirSync("/proc").map(Number).filter(Number.isInteger);
  } catch {
    return [];
  }
}

/** NaN for a process that has no mark, or is dead. */
function markOf(pid: number): number {
  try {
    const read = (name: string): string => readFileSync(`/proc/${pid}/${name}`, "latin1");
    const mark =
      markLimit?.row.exec(read("limits"))?.[1] ||
      new RegExp(`(?:^|\0)${MARK_VARIABLE}=(\\d+)`).exec(read("environ"))?.[1];
    return mark && !/\) [ZX] [^)]*$/.test(read("stat")) ? Number(mark) : Number.NaN;
  } catch {
    return Number.NaN;
  }
}

/** Returns the most recently allocated pid in this namespace, or NaN if the kernel does not report it. */
function newestPid(): number {
  try {
    loadavg ??= openSync("/proc/loadavg", "r");
    const end = readSync(loadavg, loadavgText, 0, loadavgText.length, 0);
    return Number(loadavgText.toString("latin1", loadavgText.lastIndexOf(32, end - 1), end)) || Number.NaN;
  } catch {
    return Number.NaN;
  }
}
