// @module-tag needs-local
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Computer, sandboxed } from "sandcall";
import { expect, test, vi } from "vitest";
import { freeze } from "../../host/providers/local/snapshots/freeze.js";
import { failsWith } from "../support/failure.js";

const TIMEOUT_MS = 4000;

/** The launcher is the child of this process whose command line names the computer's folder. */
function launcherOf({ id }: Computer): number {
  const children = readdirSync("/proc/self/task").flatMap(
    (thread) => readFileSync(`/proc/self/task/${thread}/children`, "utf8").match(/\d+/g) ?? [],
  );
  return Number(children.find((pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(id)));
}

test("a snapshot's pause does not count towards a timeout, and the time after it does", async () => {
  await using computer = await Computer.start({ provider: "local" });
  const waitForFile = sandboxed("default", { computer })(async (name: string) => {
    const fs = await import("node:fs");
    fs.writeFileSync("waiting", "");
    while (!fs.existsSync(name)) await new Promise((resolve) => setTimeout(resolve, 20));
    return "seen";
  });
  await waitForFile(".");
  await computer.exec("rm waiting");
  const options = { timeoutMs: TIMEOUT_MS };
  const call = waitForFile.with(options)("go");
  const command = await computer.spawn("until [ -e go ]; do sleep 0.02; done", options);
  const endless = failsWith((await computer.spawn("sleep 600", options)).wait(), "TIMEOUT");
  await vi.waitFor(async () => expect(await computer.files.exists("waiting")).toBe(true), { timeout: 30_000 });

  // The pause that a snapshot makes, held for longer than any test's files would take to copy.
  const resume = await freeze(launcherOf(computer));
  await sleep(TIMEOUT_MS).finally(resume);
  await computer.files.write("go", "");
  expect(await Promise.all([call, command.wait()])).toMatchObject(["seen", { exitCode: 0 }]);
  await endless;
});
