// @module-tag needs-local
// Runs the examples as their first lines say to. table-stats.ts is run from the packed package, in package.test.ts.
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { hasProgram, missing } from "../support/requirements.js";

const noDesktop = missing(
  ["Xvfb", "openbox", "xterm", "chromium"].every(hasProgram),
  "A desktop with Chromium",
  "apt-get install xvfb openbox xterm chromium",
);

async function run(name: string, ...args: string[]) {
  return (await execa("tsx", [`examples/${name}.ts`, ...args], { preferLocal: true, timeout: 110_000 })).stdout;
}

test("audit-code finds the risky calls, through their aliases", async () => {
  expect((await run("audit-code")).split("\n")).toEqual([
    "line 5: pickle.loads can run code from its input",
    "line 7: subprocess.run hands text to a shell",
    "line 8: eval runs text as code",
  ]);
});

describe.skipIf(noDesktop)("on a desktop", () => {
  test("fill-form reads back what the page received", async () => {
    expect(await run("fill-form")).toBe("Received from Café Zürich: 3 × crème brûlée, 2 × 抹茶, for €28.00");
  });

  test("playwright drives a browser that has a window", async () => {
    expect(await run("playwright")).toMatch(
      /^Received from Observatory: 1 × telescope, for €420\.00\nOn the desktop: ".*Chromium"/,
    );
  });

  test("dominant-colour finds the terminal's background", async () => {
    expect(await run("dominant-colour", "#c04080")).toMatch(/^#c04080 covers 9\d% of the screen/);
  });
});
