// @module-tag quick
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { judge, type Target } from "../bench/figure.js";
import { interleave } from "../bench/measure.js";
import { table } from "../bench/report.js";

/** Where the import check finds problems in a project of these files. */
async function importProblems(files: Record<string, string>) {
  const project = mkdtempSync(join(tmpdir(), "sandcall-imports-"));
  onTestFinished(() => rmSync(project, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(project, name)), { recursive: true });
    writeFileSync(join(project, name), text);
  }
  const { exitCode, stderr } = await execa("node", ["scripts/check-imports.mjs", project], { reject: false });
  expect(exitCode).toBe(1);
  return stderr.split("\n");
}

test("the import check names each import that breaks a rule, and no other", async () => {
  const files = {
    "common/a.ts": 'import "ws";\nimport "../protocol/b.js";',
    "protocol/a.ts": 'import "../common/b.js";\nimport type { A } from "../host/index.js";',
    "guest-server/deep/a.ts": 'import "../../protocol/a.js";\nawait import("../../host/index.js");',
    "host/link/a.ts": 'import "../state/b.js";\nimport "../providers/b.js";',
    "host/state/a.ts": '// import "../../decorators/a.js";\nexport * from "sandcall";',
    "decorators/a.ts": 'import "../host/index.js";\nimport "../host/link/client.js";',
    "servers/a.ts": 'import "../agents/b.js";\nimport "../cli/b.js";',
    "web/a.ts": 'import type { A } from "../host/index.js";\nimport { B } from "../host/index.js";',
    "examples/a.mjs": 'import "sandcall";\nrequire("../index.js");',
  };
  const places = (await importProblems({ ...files, "host/loose.ts": "" })).map((line) => line.split(" ")[0]);
  expect(places.sort()).toEqual([...Object.keys(files).map((name) => `${name}:2`), "host/loose.ts:1"].sort());
});

test("the import check finds a cycle that closes only through a type", async () => {
  const problems = await importProblems({
    "common/a.ts": 'import "./b.js";',
    "common/b.ts": 'import type { A } from "./a.js";',
  });
  expect(problems).toEqual(["common/b.ts:1 closes a cycle: common/a.ts > common/b.ts > common/a.ts"]);
});

test("the benchmark's contenders take turns, and warm-up rounds do not count", async () => {
  let order = "";
  const contender = (name: string, samples: number[]) => ({
    sample() {
      order += name;
      return samples.shift()!;
    },
  });
  const contenders = { a: contender("a", [900, 1, 50, 2]), b: contender("b", [900, 7, 5, 6]) };
  expect(await interleave(contenders, { rounds: 3, warmUpRounds: 1 })).toEqual({ a: 2, b: 6 });
  expect(order).toBe("abbaabba");
});

test.each<[number, Target, string]>([
  [8, { atMost: 4 }, "met"],
  [9, { atMost: 4 }, "MISSED"],
  [4, { atLeast: 2 }, "met"],
  [3, { atLeast: 2 }, "MISSED"],
  [0.5, { timesFaster: 4 }, "met"],
  [0.6, { timesFaster: 4 }, "MISSED"],
  [Number.NaN, { atMost: 4 }, "MISSED"],
])("the benchmark reports %d against a baseline of 2 and %o as %s", (value, target, verdict) => {
  const figure = judge("section", { name: "figure", value, baseline: { name: "baseline", value: 2 }, target });
  expect(table([figure], { markdown: false }).split(" ").at(-1)).toBe(verdict);
});
