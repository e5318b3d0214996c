// @module-tag needs-local
// Runs test/toolchains/cases.ts in a project of its own, once for each way that people build and run code.
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { build } from "esbuild";
import { execa } from "execa";
import { Computer } from "sandcall";
import ts from "typescript";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const project = realpathSync(mkdtempSync(path.join(tmpdir(), "sandcall-toolchains-")));
const inProject = (...parts: string[]) => path.join(project, ...parts);
const SOURCES = ["cases.ts", "library.ts", "lazy.ts", "main.ts"];

function packages(place: string) {
  const manifest = (name: string, rest: object) => JSON.stringify({ name, version: "1.2.3", ...rest });
  return {
    "common-package/package.json": manifest("common-package", {}),
    "common-package/index.js": `exports.version = function version() { return "${place}"; };
      exports.Counter = class Counter { place() { return "${place}"; } };`,
    "module-package/package.json": manifest("module-package", {
      type: "module",
      exports: { ".": "./lib/main.js", "./extra": "./lib/more.js" },
    }),
    "module-package/lib/main.js": `export const where = "${place}";`,
    "module-package/lib/more.js": `export const extra = "${place}";`,
    "import-only-package/package.json": manifest("import-only-package", { exports: { import: "./main.mjs" } }),
    "import-only-package/main.mjs": `export const where = await "${place}";`,
  };
}

function write(folder: string, files: Record<string, string>) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(path.dirname(inProject(folder, name)), { recursive: true });
    writeFileSync(inProject(folder, name), text);
  }
}

beforeAll(async () => {
  write("node_modules", packages("host"));
  for (const name of ["vitest", "@vitest", "tslib"])
    symlinkSync(path.resolve("node_modules", name), inProject("node_modules", name));
  symlinkSync(process.cwd(), inProject("node_modules/sandcall"));
  await using computer = await Computer.start({ name: "toolchains" });
  for (const [name, text] of Object.entries(packages("guest"))) await computer.files.write(`packages/${name}`, text);
  const { stdout } = await computer.exec(
    "cd packages && for name in *; do tar czf $name.tgz $name && echo $PWD/$name.tgz; done",
  );
  await computer.npmInstall("cases", stdout.trim().split("\n"));
});
afterAll(async () => {
  await Computer.remove("toolchains");
  rmSync(project, { recursive: true });
});

const node = (folder: string, ...args: string[]) => [
  process.execPath,
  ...args.map((arg) => arg.replace("./", `${folder}/`)),
];
const tsx = (folder: string) => node(folder, path.resolve("node_modules/tsx/dist/cli.mjs"), "./main.ts");

function vitest(...flags: string[]) {
  return (folder: string) => {
    write(folder, {
      "cases.test.ts":
        'import { test } from "vitest"; import { runAll } from "./cases.js"; test("all", runAll, 100_000);',
      // As for an installed copy, which this link stands for.
      "vitest.config.mjs": "export default { test: { server: { deps: { external: [/\\/dist\\//] } } } };",
    });
    return [process.execPath, path.resolve("node_modules/vitest/vitest.mjs"), "run", ...flags];
  };
}

function tsc(options: object) {
  return (folder: string) => {
    const { options: compilerOptions } = ts.convertCompilerOptionsFromJson(
      { sourceMap: true, esModuleInterop: true, ...options },
      "",
    );
    for (const fileName of SOURCES) {
      const source = readFileSync(inProject(folder, fileName), "utf8");
      const { outputText, sourceMapText = "" } = ts.transpileModule(source, { compilerOptions, fileName });
      write(folder, {
        [fileName.replace(".ts", ".js")]: outputText,
        [fileName.replace(".ts", ".js.map")]: sourceMapText,
      });
    }
    return node(inProject(folder), "./main.js");
  };
}

function esbuild(options: object) {
  return async (folder: string) => {
    const common = {
      absWorkingDir: inProject(folder),
      outdir: ".",
      platform: "node",
      target: "node20",
      sourcemap: true,
    } as const;
    await build({ ...common, entryPoints: SOURCES, logLevel: "error", ...options });
    return node(inProject(folder), "./main.js");
  };
}

const legacy = { experimentalDecorators: true };
const toolchains = [
  { label: "node, ES modules", type: "module", prepare: esbuild({ format: "esm" }) },
  { label: "node, CommonJS", type: "commonjs", prepare: esbuild({ format: "cjs" }) },
  { label: "tsx, ES modules", type: "module", prepare: (folder: string) => tsx(inProject(folder)) },
  { label: "tsx, CommonJS", type: "commonjs", prepare: (folder: string) => tsx(inProject(folder)), options: legacy },
  { label: "vitest", type: "module", prepare: vitest(), options: legacy },
  {
    label: "vitest with v8 coverage",
    type: "module",
    prepare: vitest("--coverage.enabled", "--coverage.provider=v8"),
    options: legacy,
  },
  {
    label: "vitest with istanbul",
    type: "module",
    prepare: vitest("--coverage.enabled", "--coverage.provider=istanbul"),
    options: legacy,
  },
  { label: "tsc for ES2016", type: "commonjs", prepare: tsc({ target: "ES2016", module: "CommonJS" }) },
  {
    label: "tsc for ES2016 with importHelpers",
    type: "commonjs",
    prepare: tsc({ target: "ES2016", module: "CommonJS", importHelpers: true, ...legacy }),
  },
  {
    label: "tsc for ES2016, ES modules",
    type: "module",
    prepare: tsc({ target: "ES2016", module: "ES2022", importHelpers: true }),
  },
  { label: "tsc for ES2022", type: "module", prepare: tsc({ target: "ES2022", module: "ES2022" }) },
  {
    label: "tsc for ES2022, CommonJS",
    type: "commonjs",
    prepare: tsc({ target: "ES2022", module: "CommonJS", ...legacy }),
  },
  {
    label: "a minified esbuild bundle",
    type: "module",
    prepare: esbuild({
      entryPoints: ["main.ts"],
      format: "esm",
      bundle: true,
      minify: true,
      splitting: true,
      packages: "external",
    }),
    env: { MINIFIED: "1" },
  },
];

describe("the same cases pass", () => {
  test.for(toolchains)("under $label", async ({ label, type, prepare, options, env }) => {
    const folder = label.replace(/\W+/g, "-");
    cpSync("test/toolchains", inProject(folder), { recursive: true, filter: (path) => !path.endsWith(".test.ts") });
    write(folder, {
      "main.ts": 'import { runAll } from "./cases.js"; runAll();',
      "package.json": JSON.stringify({ type }),
      "tsconfig.json": JSON.stringify({ compilerOptions: { target: "ES2022", ...options } }),
    });
    const [program, ...args] = await prepare(folder);
    const OUTCOMES = inProject(folder, "outcomes.json");
    await execa(program, args, {
      cwd: inProject(folder),
      env: { SOURCES: inProject(folder), OUTCOMES, PLACE: "host", ...env },
    });
    const outcomes = Object.entries(JSON.parse(readFileSync(OUTCOMES, "utf8")));
    expect(outcomes.length).toBeGreaterThan(20);
    expect(outcomes.filter(([, outcome]) => outcome !== "ok")).toEqual([]);
  });
});
