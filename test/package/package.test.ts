// @module-tag needs-local
// The package as a user gets it: installed into a project outside the checkout.

import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { isBuiltin } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { execa } from "execa";
import * as sandcall from "sandcall";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { codeBlocks, linksOf, pages } from "../support/manual.js";
import { hasProgram, missing } from "../support/requirements.js";

const checkout = fileURLToPath(new URL("../..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "sandcall-package-"));
// Packing rebuilds dist/, which other tests are running from, so it is done in a copy.
const copy = join(scratch, "source");
const read = (...path: string[]) => readFileSync(join(...path), "utf8");

/** Without skipLibCheck, so that a declaration that needs a package the user lacks is an error. */
function tsc(project: string, ...args: string[]) {
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022"];
  return execa("node", [join(checkout, "node_modules/typescript/bin/tsc"), ...flags, ...args], { cwd: project });
}

async function tarball() {
  symlinkSync(join(checkout, "node_modules"), join(copy, "node_modules"));
  await execa("npm", ["pack", "--pack-destination", scratch], { cwd: copy });
  return join(scratch, readdirSync(scratch).find((name) => name.endsWith(".tgz"))!);
}

async function newProject(name: string, source: string) {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  await execa("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", source], { cwd: project });
  return project;
}

async function expectMainJob(project: string) {
  for (const file of ["table-stats.ts", "planets.html"]) cpSync(join(checkout, "examples", file), join(project, file));
  await tsc(project, "table-stats.ts");
  const state = join(project, "state");
  const { stdout } = await execa("node", ["table-stats.js"], { cwd: project, env: { SANDCALL_HOME: state } });

  expect(stdout).toContain("with the local provider");
  expect(stdout).toContain("Planet, Diameter (km), Gravity (m/s²)");
  expect(stdout).toMatch(/Diameter \(km\) +│ 4879 +│ 31142 +│ 50087\.1\d +│ 142984/);
  expect(stdout).toMatch(/RemoteError: ValueError: .*'Mercury'.*in summarise.*table-stats\.js:\d+/s);
  expect(readdirSync(state, { recursive: true, withFileTypes: true }).filter((entry) => entry.name === "envs")).toEqual(
    [],
  );
}

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const cannotRun =
  missing(hasProgram("git"), "git", "apt-get install git") ||
  missing(existsSync(join(checkout, ".git")), "The git repository", "git clone the project");

describe.skipIf(cannotRun)("the installed package", { timeout: 300_000 }, () => {
  let packed: string;

  beforeAll(async () => {
    const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
    const files = (await execa("git", listing, { cwd: checkout })).stdout.split("\0");
    for (const file of files.filter((name) => name && existsSync(join(checkout, name)))) {
      cpSync(join(checkout, file), join(copy, file));
    }
    const git = execa({ cwd: copy, env: { GIT_CONFIG_GLOBAL: "/dev/null" } });
    await git`git init`;
    await git`git add --all`;
    await git`git -c user.name=test -c user.email=test@example.invalid commit --message copy`;
    packed = await newProject("from-tarball", await tarball());
  });

  test("runs the main job from a tarball", () => expectMainJob(packed));

  test("runs the main job from a git URL", async () => {
    await expectMainJob(await newProject("from-git", `git+${pathToFileURL(copy)}`));
  });

  test("holds the build, the manual and the licence, and no sources or tests", () => {
    const shipped = readdirSync(join(packed, "node_modules/sandcall"));
    expect(shipped).toEqual(expect.arrayContaining(["LICENSE", "README.md", "dist", "docs"]));
    expect(shipped.filter((name) => ["host", "test", "scripts", "index.ts"].includes(name))).toEqual([]);
  });

  test("holds every file that the manual links to", () => {
    const linked = pages.flatMap((page) => linksOf(page).map(({ file }) => file));
    expect(linked.filter((file) => !existsSync(join(packed, "node_modules/sandcall", file)))).toEqual([]);
  });

  test("depends on every package that the host's build loads", () => {
    const dist = join(packed, "node_modules/sandcall/dist");
    const chunks = readdirSync(dist).filter((name) => name.endsWith(".cjs"));
    // Some go through `createRequire`.
    const required = /(?<=(\brequire(Later)?|\(ownUrl\))(\.resolve)?\(")(@[\w-]+\/)?\w[\w.:-]*/g;
    const loaded = chunks.flatMap((name) => read(dist, name).match(required) ?? []);
    const declared = Object.keys(JSON.parse(read(checkout, "package.json")).dependencies);
    const optionalForWs = ["bufferutil", "utf-8-validate"];
    expect(loaded).toContain("dockerode");
    expect(loaded.filter((name) => !isBuiltin(name) && ![...declared, ...optionalForWs].includes(name))).toEqual([]);
  });

  test("gives these values from each entry point, to import and to require", async () => {
    const expected = {
      sandcall:
        "Computer RemoteError SandboxError callback kwargs sandboxed serveCua setDefaultComputer set_default_computer withThought",
      "sandcall/agents": "AnthropicComputer OpenAIComputer UITarsOperator",
      "sandcall/guest": "desktop",
    };
    for (const [entry, names] of Object.entries(expected)) {
      const script = `import("${entry}").then((imported) => {
        for (const each of [imported, require("${entry}")]) console.log(Object.keys(each).sort().join(" "));
      })`;
      const { stdout } = await execa("node", ["--input-type=commonjs", "-e", script], { cwd: packed });
      expect(stdout).toBe(`${names}\n${names}`);
    }
  });

  test("has a sandcall command", async () => {
    const command = join(packed, "node_modules/.bin/sandcall");
    expect((await execa(command, ["--version"])).stdout).toBe(JSON.parse(read(checkout, "package.json")).version);
    expect((await execa(command, ["guest", "--help"])).stdout).toContain("--port");
  });

  test("runs the README's example", async () => {
    writeFileSync(join(packed, "hello.mts"), codeBlocks("README.md", "ts")[0]!);
    const { stdout } = await execa(join(checkout, "node_modules/.bin/tsx"), ["hello.mts"], { cwd: packed });
    expect(stdout).toBe("sandcall 21st");
  });

  test("has types that accept the manual's code, and refuse wrong calls", async () => {
    const files: Record<string, string> = {
      // A block may use the package's values, and a running `computer`, without showing where they come from.
      "globals.d.ts": [
        ...Object.keys(sandcall).map((name) => `declare const ${name}: typeof import("sandcall").${name};`),
        'declare const computer: import("sandcall").Computer;',
      ].join("\n"),
      "wrong.ts": `
        const add = sandboxed()((a: number, b: number) => a + b);
        export const sum: Promise<number> = add(1, 2);
        // @ts-expect-error
        add("1", 2);
        // @ts-expect-error
        export const text: Promise<string> = add(1, 2);
        // @ts-expect-error
        Computer.start({ netwrok: "open" });
        // @ts-expect-error
        new Computer();`,
    };
    for (const page of pages) {
      for (const [index, code] of codeBlocks(page, "ts").entries())
        files[`${page.replace(/\W/g, "-")}-${index + 1}.ts`] = code;
    }
    for (const [name, code] of Object.entries(files)) writeFileSync(join(packed, name), code);
    expect((await tsc(packed, "--noEmit", ...Object.keys(files))).stdout).toBe("");
  });
});
