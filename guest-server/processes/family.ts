import { openSync, readdirSync, readFileSync, readSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { findPrograms } from "../../common/which.js";

const MARK_VARIABLE = "SANDCALL_FAMILY";
const MARKS_PER_GUEST = 2 ** 26;
/** Random, so that guests that share a machine never take each other's processes for their own. */
const FIRST_MARK = (1 + Math.floor(Math.random() * 2 ** 26)) * MARKS_PER_GUEST;
const KILL_ROUNDS = 400;
const KILL_ROUND_MS = 5;

const [prlimit] = findPrograms("prlimit", process.env.PATH);
let marksTaken = 0;
/** The marks of the families that still serve a request, or wait for one. */
const inService = new Set<number>();

/**
 * A process and all its descendants, however they detach. Each carries a mark twice: in a variable, and as its limit
 * on file locks, which Linux passes to every child and no longer enforces. The limit survives `env -i` and `setsid`.
 */
export class Family {
  readonly #mark = FIRST_MARK + (marksTaken++ % MARKS_PER_GUEST);
  readonly variables = { [MARK_VARIABLE]: String(this.#mark) };
  #head: number | undefined;
  /** The newest pid on the system when the family last had no member but its head. */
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
    return prlimit ? [prlimit, `--locks=${this.#mark}:`, "--", ...argv] : argv;
  }

  /** Takes a process that was started with `wrap`, `variables` and a process group of its own as the head. */
  adopt(pid: number | undefined): void {
    inService.add(this.#mark);
    this.#head = pid;
    this.#aloneAtPid = pid ?? 0;
    try {
      // Out of memory, the kernel should pick anything that runs users' code before it picks the server.
      writeFileSync(`/proc/${pid}/oom_score_adj`, "1000");
    } catch {
      // It has already exited, or this is not Linux.
    }
  }

  /** Whether any member but the head is alive. Costs one small read if no process has started since the last time. */
  hasOffspring(): boolean {
    const newest = newestPid();
    const since = this.#aloneAtPid;
    if (newest === since) return false;
    const candidates = listPids().filter((pid) => pid !== this.#head && (pid > since || !(newest > since)));
    if (candidates.some((pid) => markOf(pid) === this.#mark)) return true;
    this.#aloneAtPid = newest;
    return false;
  }

  includes(pid: number): boolean {
    return markOf(pid) === this.#mark;
  }

  signal(signal: NodeJS.Signals): void {
    if (this.#head) send(-this.#head, signal);
  }

  /** Its work is done. Members that live on may be ended when the computer runs out of pids. */
  release(): void {
    inService.delete(this.#mark);
  }

  kill(): Promise<void> {
    this.release();
    this.signal("SIGKILL");
    return killMarked((mark) => mark === this.#mark);
  }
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

/** Repeats until a look finds none, since a member may fork between the look and the signal. */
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
      (prlimit && /^Max file locks +(\d+)/m.exec(read("limits"))?.[1]) ||
      new RegExp(`(?:^|\0)${MARK_VARIABLE}=(\\d+)`).exec(read("environ"))?.[1];
    return mark && !/\) [ZX] [^)]*$/.test(read("stat")) ? Number(mark) : Number.NaN;
  } catch {
    return Number.NaN;
  }
}

let loadavg: number | undefined;
const loadavgText = Buffer.alloc(128);

/** The pid given out last in this namespace, or NaN where the kernel does not say. */
function newestPid(): number {
  try {
    loadavg ??= openSync("/proc/loadavg", "r");
    const end = readSync(loadavg, loadavgText, 0, loadavgText.length, 0);
    return Number(loadavgText.toString("latin1", loadavgText.lastIndexOf(32, end - 1), end)) || Number.NaN;
  } catch {
    return Number.NaN;
  }
}
