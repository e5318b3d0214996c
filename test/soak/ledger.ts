import { type ErrorCode, SandboxError } from "sandcall";

const MAX_PROBLEMS = 20;

/** What became of each call, and which errors the faults account for. Its size does not grow as calls are made. */
export class Ledger {
  readonly problems: string[] = [];
  readonly outcomes: Record<string, number> = {};
  readonly unsettled = new Set<number>();
  /** 1 for each call whose outcome shows that it ran. */
  readonly #ran: Uint8Array;
  /** For each code, when a fault that causes it was last under way. */
  readonly #faultUntil = new Map<ErrorCode, number>();

  constructor(calls: number) {
    this.#ran = new Uint8Array(calls);
  }

  report(problem: string) {
    if (this.problems.length < MAX_PROBLEMS) this.problems.push(problem);
  }

  /** While `fault` runs, any request may fail with one of `codes`. */
  async during(codes: ErrorCode | ErrorCode[], fault: () => Promise<unknown>) {
    for (const code of [codes].flat()) this.#faultUntil.set(code, Number.POSITIVE_INFINITY);
    await fault();
    for (const code of [codes].flat()) this.#faultUntil.set(code, performance.now());
  }

  /** Whether a fault accounts for this failure of a request that was made at `since`. */
  excuses(error: unknown, since: number) {
    return error instanceof SandboxError && (this.#faultUntil.get(error.code) ?? -1) >= since;
  }

  settle(id: number, outcome: string, ran: boolean) {
    this.unsettled.delete(id);
    this.outcomes[outcome] = (this.outcomes[outcome] ?? 0) + 1;
    this.#ran[id] = Number(ran);
  }

  /** Compares the outcomes with the functions' own record, which has a line with the call's id for each run. */
  checkRuns(record: string) {
    const runs = new Uint32Array(this.#ran.length);
    for (const id of record.match(/\d+/g) ?? []) runs[Number(id)]++;
    runs.forEach((count, id) => {
      if (count > 1) this.report(`Call ${id} ran ${count} times.`);
      if (count === 0 && this.#ran[id]) this.report(`Call ${id} has an outcome, but never ran.`);
    });
  }
}
