import { spawn } from "node:child_process";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";

test("endless output does not grow the host, with a fast listener, a stuck one, or its own stdout unread", async () => {
  const host = spawn(process.execPath, ["--expose-gc", "test/support/flooded-host.mjs"]);
  onTestFinished(() => void host.kill());
  const report = await text(host.stderr);
  expect(report).toMatch(/^\{/);
  for (const consumer of ["fast", "stuck", "stdout"]) {
    const { grownMb, codes } = JSON.parse(report)[consumer];
    expect(codes, consumer).toEqual(["ABORTED", "ABORTED"]);
    expect(grownMb, consumer).toBeLessThan(16);
  }
});
