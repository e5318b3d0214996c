import { execa } from "execa";
import { SandboxError } from "sandcall";
import { expect, test } from "vitest";
import { Ledger } from "./ledger.js";

test("a short soak meets every kind of fault, accounts for each call, and leaves nothing behind", {
  tags: ["needs-local", "needs-unshare"],
  timeout: 180_000,
}, async () => {
  const args = ["--expose-gc", "--import", "tsx", "test/soak/main.ts", "--calls", "2000"];
  const { stdout } = await execa(process.execPath, args, { timeout: 170_000 });
  for (const outcome of ["result", "REMOTE_ERROR", "ABORTED", "WORKER_CRASHED", "DISCONNECTED"]) {
    expect(stdout).toMatch(new RegExp(`${outcome} \\d+`));
  }
  expect(stdout).toContain("Passed: --seed 1 --calls 2000");
});

test("the soak reports a call that ran twice, and a result that no run gave", () => {
  const ledger = new Ledger(4);
  for (const id of [0, 1]) ledger.settle(id, "result", true);
  for (const id of [2, 3]) ledger.settle(id, "DISCONNECTED", false);
  ledger.checkRuns("0\n2\n2\n");
  expect(ledger.problems).toEqual(["Call 1 has an outcome, but never ran.", "Call 2 ran 2 times."]);
});

test("the soak excuses only a fault's own code, and only in calls that the fault overlapped", async () => {
  const ledger = new Ledger(0);
  const lost = new SandboxError("DISCONNECTED", "");
  expect(ledger.excuses(lost, 0)).toBe(false);
  await ledger.during("DISCONNECTED", async () => {});
  expect(ledger.excuses(lost, 0)).toBe(true);
  expect(ledger.excuses(lost, performance.now() + 1)).toBe(false);
  expect(ledger.excuses(new SandboxError("UNAVAILABLE", ""), 0)).toBe(false);
});
