// The short form. The slow tier's "gvisor" project runs the common suites there too.
import { randomUUID } from "node:crypto";
import { sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { docker } from "../support/docker-engine.js";
import { lacksEngine, startGvisor } from "../support/docker-other-engines.js";
import { doctorOnEngine, sh, startOnBase, useEngine } from "../support/docker-suite.js";
import { failsWith } from "../support/failure.js";
import { hasDocker } from "../support/targets.js";

const volume = () => ({ source: `test-${randomUUID()}`, target: "/data" });

describe.skipIf(!hasDocker || lacksEngine("runsc"))("gVisor", () => {
  useEngine(startGvisor);

  test("runs functions and commands, and keeps every file through a snapshot and a stop", async () => {
    const options = { runtime: "runsc", name: "kept", mounts: [volume()] };
    const computer = await startOnBase(options);
    expect(await sh(computer, "dmesg")).toContain("gVisor");
    expect(await sandboxed("default", { computer })((n: number) => n * 2)(2)).toBe(4);
    await sh(computer, "echo old | tee note /tmp/note /data/note");
    const { id } = await computer.snapshots.create();
    await sh(computer, "echo new | tee note /tmp/note /data/note");
    await computer.snapshots.restore(id);
    await sh(computer, "echo more | tee -a note /tmp/note /data/note");
    await computer.stop();
    expect(await sh(await startOnBase(options), "cat note /tmp/note /data/note | xargs")).toBe(
      "old more ".repeat(3).trim(),
    );
  });

  test("with an overlay, it runs, but what would lose files is refused", async () => {
    const computer = await startOnBase({ runtime: "runsc-root", mounts: [volume()] });
    await sh(computer, "echo mine >note");
    await failsWith(computer.snapshots.create(), "INVALID_ARGUMENT", /a snapshot would lack.*--overlay2=none/);
    expect(await sh(computer, "cat note")).toBe("mine");
    await computer.destroy();
    await failsWith(
      startOnBase({ runtime: "runsc-root", name: "lossy" }),
      "INVALID_ARGUMENT",
      /"lossy".*--overlay2=none/,
    );
    const mounts = [volume()];
    await failsWith(startOnBase({ runtime: "runsc-all", mounts }), "INVALID_ARGUMENT", /\/data.*--overlay2=none/);
    expect(docker(["ps", "-aq"])).toBe("");
  });

  // Each fault stops by itself at about three times the limit, should the limit not hold.
  test.each([
    [
      { memoryMb: 320 },
      "node -e 'Array.from({ length: 100 }, () => Buffer.alloc(1e7, 1))'",
      /320 MB.*limits\.memoryMb/,
    ],
    [{ pids: 128 }, "for i in $(seq 384); do sleep 20 & done; wait", /128 processes.*limits\.pids/],
  ])("the limit %o, which ends the whole computer, is named", async (limits, line, message) => {
    const computer = await startOnBase({ runtime: "runsc", limits });
    await failsWith(computer.exec(line), "DISCONNECTED", message);
  });

  test("doctor names it", async () => {
    expect(await doctorOnEngine()).toMatch(/^Docker \d.*Under "runsc" \(gVisor\).*--overlay2=none/s);
  });
});
