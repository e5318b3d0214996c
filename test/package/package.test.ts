// @module-tag needs-local
// The package as a user gets it: installed into a project outside the checkout.

import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { isBuiltin } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { execa } from "execa";
import * as sandcall from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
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
  }, 400_000);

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

  describe("its build", () => {
    const dist = () => join(packed, "node_modules/sandcall/dist");
    const files = (pattern: RegExp) =>
      readdirSync(dist(), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(dist(), join(entry.parentPath, entry.name)))
        .filter((file) => pattern.test(file));
    const dependencies = Object.keys(JSON.parse(read(checkout, "package.json")).dependencies);
    const packageOf = (specifier: string) => specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
    const run = (script: string, ...flags: string[]) =>
      execa("node", [...flags, "--input-type=commonjs", "-e", script], { cwd: packed });

    test("has a source map with the sources' text for each module, and no path of the builder's", () => {
      // An entry point only lists the exports of its -impl.cjs, and has no source.
      const modules = files(/\.cjs$/).filter((file) => !existsSync(join(dist(), file.replace(/\.cjs$/, "-impl.cjs"))));
      expect(modules).toEqual(expect.arrayContaining(["index-impl.cjs", "cli.cjs", "guest/worker.cjs"]));
      for (const file of modules) {
        const [, url] = /\/\/# sourceMappingURL=(.+)\n$/.exec(read(dist(), file)) ?? [];
        const { sources, sourcesContent = [] } = JSON.parse(read(dist(), dirname(file), url!));
        expect(sourcesContent.filter((text: unknown) => typeof text === "string")).toHaveLength(sources.length);
      }
      const folders = [checkout, copy].map((folder) => realpathSync(folder));
      const hasPath = (file: string) => folders.some((folder) => read(dist(), file).includes(`${folder}/`));
      // A short folder such as /app may be in a library's own text, so the libraries are checked by their sources' names.
      expect(files(/^(?!(maps\/)?guest\/(execa|x11|ws|tar-stream|jpeg-js))/).filter(hasPath)).toEqual([]);
      const sources = files(/\.map$/).flatMap((file) =>
        JSON.parse(read(dist(), file)).sources.map((source: string) => join(dirname(file), source)),
      );
      expect(sources.filter((source) => !source.startsWith("src/"))).toEqual([]);
    });

    test("maps a stack frame to its line in the source", async () => {
      const script = 'try { require("sandcall").withThought(1, () => {}) } catch (error) { console.log(error.stack) }';
      const { stdout } = await run(script, "--enable-source-maps");
      const [, file, line] = /withThought \(.*\/sandcall\/dist\/src\/(.+\.ts):(\d+)/.exec(stdout) ?? [];
      expect(read(copy, file!).split("\n")[Number(line) - 1]).toContain("validate(");
    });

    test.each([[[]], [["--enable-source-maps"]]])(
      "keeps its own frames out of a call's error, with %j",
      async (flags) => {
        const script = `const { sandboxed } = require("sandcall");
        (async function caller() { await sandboxed()(() => { throw new Error("no") })() })().catch((e) => console.log(e.stack))`;
        const { stdout } = await run(script, ...flags);
        expect(stdout).toMatch(/called from ---\n +at (async )?caller/);
        expect(stdout).not.toContain("sandcall/dist");
      },
    );

    test("runs an edit to a shipped file, even one that keeps its length", async () => {
      const file = join(dist(), files(/^[^/]+\.cjs$/).find((name) => read(dist(), name).includes('= "RemoteError"'))!);
      const original = read(file);
      onTestFinished(() => writeFileSync(file, original));
      writeFileSync(file, original.replace('= "RemoteError"', '= "EditedError"'));
      expect((await run('console.log(require("sandcall").RemoteError.prototype.name)')).stdout).toBe("EditedError");
    });

    test("loads no dependency and no large library on import", async () => {
      const script =
        'require("sandcall"); require("sandcall/agents"); console.log(Object.keys(require.cache).join("\\n"))';
      const loaded = (await run(script)).stdout.split("\n").map((file) => relative(realpathSync(dist()), file));
      expect(loaded).toContain("index.cjs");
      expect(loaded.filter((file) => file.includes("/"))).toEqual([]);
    });

    test.each([
      ["node", "main.mjs"],
      ["node", "main.cjs"],
      ["tsx", "main.mts"],
      ["tsx", "main.cts"],
    ])("has one copy of its state under %s %s", async (runner, file) => {
      const start = file.includes(".m")
        ? 'import * as first from "sandcall"; import { createRequire } from "node:module"; const require = createRequire(import.meta.url);'
        : 'const first = require("sandcall");';
      // The computer is started and set through one, and used through the other, in code that is loaded lazily.
      const script = `${start}
        import("sandcall").then(async (imported) => {
          const required = require("sandcall");
          const computer = await imported.Computer.start();
          imported.setDefaultComputer(computer);
          await computer.files.write("mark", "found");
          const text = await required.sandboxed().python("def f(): return open('mark').read()")();
          const error = await required.serveCua(computer, { port: -1 }).catch((error) => error);
          await computer.stop();
          console.log(text, error instanceof imported.SandboxError, first.Computer === required.Computer);
        });`;
      writeFileSync(join(packed, file), script);
      const program = runner === "tsx" ? join(checkout, "node_modules/.bin/tsx") : runner;
      expect((await execa(program, [file], { cwd: packed, env: { FORCE_COLOR: "0" } })).stdout).toBe("found true true");
    });

    test("loads only packages that it depends on, and the guest none", () => {
      // Some go through `createRequire`. A method that is named `require` does not count.
      const required = /(?<=([^.\w]require(Later)?|\(moduleUrl\))(\.resolve)?\(")[@\w][^"]*/g;
      const packagesIn = (pattern: RegExp) =>
        files(pattern)
          .flatMap((file) => read(dist(), file).match(required) ?? [])
          .filter((name) => !isBuiltin(name))
          .map(packageOf);
      expect(packagesIn(/^[^/]+\.cjs$/)).toContain("dockerode");
      expect(packagesIn(/^[^/]+\.cjs$/).filter((name) => !dependencies.includes(name))).toEqual([]);
      expect(packagesIn(/^guest\/.*\.cjs$/)).toEqual([]);
    });

    test("has the licence of each bundled package, and depends on none of them", () => {
      const sources: string[] = files(/\.map$/).flatMap((file) => JSON.parse(read(dist(), file)).sources);
      const folders = new Set(
        sources.flatMap((file) => /node_modules\/(.*node_modules\/)?(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
      );
      const notices = read(dist(), "THIRD-PARTY-NOTICES.txt");
      expect([...folders]).toEqual(expect.arrayContaining(["node_modules/ws", "node_modules/valibot"]));
      for (const folder of folders) {
        const { name, version } = JSON.parse(read(checkout, folder, "package.json"));
        const licence = readdirSync(join(checkout, folder)).find((file) => /^(licen[cs]e|copying)/i.test(file))!;
        expect(notices).toContain(`\n${name} ${version} (`);
        expect(notices).toContain(read(checkout, folder, licence).trim());
        expect(dependencies).not.toContain(name);
      }
    });

    test("has only the declarations that the public API reaches, for import and for require alike", async () => {
      const entries = ["sandcall", "sandcall/agents", "sandcall/guest"];
      const imports = entries.map((entry, index) => `export * as entry${index} from "${entry}";\n`).join("");
      writeFileSync(join(packed, "required.cts"), `${imports}export { Computer } from "sandcall";`);
      writeFileSync(
        join(packed, "imported.mts"),
        `${imports}import { Computer } from "sandcall"; import * as required from "./required.cjs";
        export const same: typeof Computer = required.Computer;`,
      );
      const flags = ["--noEmit", "--listFiles", "--module", "node16"];
      const { stdout } = await tsc(packed, ...flags, "imported.mts", "required.cts");
      expect(files(/\.d\.c?ts$/).filter((file) => !stdout.includes(`/sandcall/dist/${file}`))).toEqual([]);
      const declarations = files(/\.d\.ts$/)
        .map((file) => read(dist(), file))
        .join("");
      expect(declarations).toContain("class Computer");
      expect(declarations).not.toMatch(/\b(class Client|GUEST_FOLDER|function forCaller)\b/);
    });

    test("has the files of each page in web/", () => {
      const names = readdirSync(join(copy, "web")).filter((name) => existsSync(join(copy, "web", name, "main.ts")));
      expect(names).toEqual(expect.arrayContaining(["trace", "view"]));
      const expected = names.flatMap((name) => [`web/${name}/index.html`, `web/${name}/main.js`]);
      expect(files(/^web\//)).toEqual(expect.arrayContaining(expected));
    });
  });

  test("gives these values from each entry point, to import and to require", async () => {
    const expected = {
      sandcall:
        "Computer RemoteError SandboxError callback kwargs perWorker sandboxed serveCua setDefaultComputer set_default_computer withThought",
      "sandcall/agents": "Agent AnthropicComputer OpenAIComputer UITarsOperator",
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
