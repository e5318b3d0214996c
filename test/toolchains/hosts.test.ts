// @module-tag needs-local
// The packed package under other package managers, runtimes and compilers, which are installed for the test.
import { readFileSync } from "node:fs";
import path from "node:path";
import { build } from "esbuild";
import { beforeAll, describe, expect, test } from "vitest";
import { type Project, usePackedPackage } from "./project.js";

const slow = Boolean(process.env.SANDCALL_SLOW_TESTS);
const MINUTES = 60_000;
const { tarball, newProject } = usePackedPackage();

const PROGRAM = `import { Computer, sandboxed } from "sandcall";
const rate = [3];
async function main() {
  const computer = await Computer.start();
  const where = sandboxed()(async () => [(await import("node:os")).hostname(), process.release.name, "Bun" in globalThis]);
  const captured = await sandboxed()(() => rate[0] * 2)().catch((error) => error.message);
  const results = [await where(), await sandboxed().python("def f(n): return n + 1")(1), captured];
  await computer.stop();
  return results;
}`;
const SCRIPT = `${PROGRAM}\nmain().then((results) => console.log(JSON.stringify(results)));`;
const RESULTS = [["sandcall", "node", false], 2, 6];

describe("installed by npm", { timeout: 10 * MINUTES }, () => {
  let project: Project;

  beforeAll(async () => {
    project = newProject("npm");
    project.write({ "main.mjs": SCRIPT });
    await project.install(tarball, ...(slow ? ["jest", "@swc/jest", "@swc/core", "bun", "deno"] : []));
  }, 10 * MINUTES);

  test.each([
    ["esm", "mjs"],
    ["cjs", "cjs"],
  ] as const)("an esbuild bundle in %s says to mark sandcall external, and then runs", async (format, extension) => {
    const outfile = `out/main.${extension}`;
    const bundleAndRun = async (external: string[]) => {
      const settings = { bundle: true, platform: "node", format, outfile, external, logLevel: "silent" } as const;
      await build({ ...settings, absWorkingDir: project.folder, entryPoints: ["main.mjs"] });
      return project.run("node", [outfile]);
    };
    await expect(bundleAndRun([])).rejects.toThrow(/^Error: sandcall cannot be bundled.*--external:sandcall/m);
    expect(JSON.parse((await bundleAndRun(["sandcall"])).stdout)).toEqual(RESULTS);
  });

  test.runIf(slow)("@swc/jest", async () => {
    project.write({
      "jest.config.json": JSON.stringify({ transform: { "\\.ts$": "@swc/jest" } }),
      "main.test.ts": `${PROGRAM}
        test("main", async () => expect(JSON.stringify(await main())).toBe('${JSON.stringify(RESULTS)}'), 120_000);`,
    });
    expect((await project.run(project.bin("jest"), [])).stderr).toMatch(/Tests: +1 passed/);
  });

  test.runIf(slow).each([
    ["Bun", []],
    ["Deno", ["run", "--allow-all"]],
  ])("%s runs the guest on Node, and names what it cannot do", async (runtime, flags) => {
    const program = project.bin(runtime.toLowerCase());
    const { stdout } = await project.run(program, [...flags, "main.mjs"]);
    const refusal = expect.stringMatching(`"rate" from outside.*inspector, which ${runtime} does not have`);
    expect(JSON.parse(stdout)).toEqual(RESULTS.with(-1, refusal));
  });
});

describe.runIf(slow)("installed by", { timeout: 10 * MINUTES }, () => {
  let tools: Project;
  const manifest = JSON.stringify({ private: true, dependencies: { sandcall: `file:${tarball}`, ms: "2.0.0" } });
  const AUTO = `import ms from "ms"; import { sandboxed } from "sandcall";
    const version = sandboxed("auto", { npm: "auto" })(async () => [ms("1s"), require("ms/package.json").version]);
    console.log(JSON.stringify(await version()));`;

  async function expectItWorks(name: string, files: Record<string, string>, node: string[]) {
    const project = newProject(name);
    project.write({ "package.json": manifest, "main.mjs": SCRIPT, "auto.mjs": AUTO, ...files });
    const registry = (await tools.run("npm", ["config", "get", "registry"])).stdout;
    await project.run(tools.bin(name), ["install"], { YARN_NPM_REGISTRY_SERVER: registry.replace(/\/$/, "") });
    const [program = "", ...args] = node;
    const resultOf = async (file: string) => JSON.parse((await project.run(program, [...args, file])).stdout);
    expect(await resultOf("main.mjs")).toEqual(RESULTS);
    expect(await resultOf("auto.mjs")).toEqual([1000, "2.0.0"]);
    return project;
  }

  beforeAll(async () => {
    tools = newProject("tools");
    await tools.install("pnpm", "@yarnpkg/cli-dist");
  }, 10 * MINUTES);

  test("Yarn with Plug'n'Play", async () => {
    const project = await expectItWorks("yarn", { "yarn.lock": "" }, [tools.bin("yarn"), "node"]);
    expect(readFileSync(path.join(project.folder, ".pnp.cjs"), "utf8")).toContain("sandcall");
  });

  test("pnpm, with build scripts blocked by the manual's setting", async () => {
    const [, setting = ""] = /```yaml\n(.*?)```/s.exec(readFileSync("docs/toolchains.md", "utf8")) ?? [];
    await expectItWorks("pnpm", { "pnpm-workspace.yaml": setting }, ["node"]);
  });
});
