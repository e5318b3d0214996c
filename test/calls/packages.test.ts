// @module-tag needs-local
// The packages that a function imports, in a project of the test's own and against a registry on loopback.
import { once } from "node:events";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { failsWith } from "../support/failure.js";
import { hostSettings } from "../support/network-servers.js";
import { type Files, npmProject, tarball } from "../support/packages.js";

const project = realpathSync(mkdtempSync(path.join(tmpdir(), "sandcall-packages-")));
const PUBLISHED = ["alpha", "beta", "@team/gamma", "delta", "unheard-of"];
const VERSIONS = ["1.0.0", "2.0.0"];

// Under dist/, so that Node loads it as it would for a user, without vitest's transforms.
const FUNCTIONS = `
import { createRequire } from "node:module";
import alpha from "alpha";
import manifest from "alpha/package.json" with { type: "json" };
import { value as aliased } from "aliased";
import { value as fromFile } from "from-file";
const require = createRequire(import.meta.url);
const helper = () => require("@team/gamma").value;

export const one = () => alpha.value;
export const three = async () => [alpha.value, (await import("beta")).value, helper()];
export const others = async () => [aliased, (await import("unheard-of")).value, manifest.version];
export const unpublished = () => fromFile;
export const notInstalled = async () => (await import("forgotten")).value;
export const workspace = async () => [(await import("@workspace/lib")).describe(), require("@workspace/base/name")];
export const workspaceWithPackage = async () => (await import("@workspace/lib/versions")).delta;
export const alias = async () => (await import("@/shout")).shout("a");
export const json = async () => (await import("./data.json", { with: { type: "json" } })).default;
`;

const asked: string[] = [];
const registry = createServer(async (request, response) => {
  const [, name = "", version] = /^\/(.*?)(?:\/-\/(.*)\.tgz)?$/.exec(decodeURIComponent(request.url ?? "")) ?? [];
  asked.push(name);
  if (!PUBLISHED.includes(name)) return void response.writeHead(404).end();
  if (version) return void response.end((await tarball(name, version)).bytes);
  const url = (version: string) => `http://${request.headers.host}/${name}/-/${version}.tgz`;
  const versions = VERSIONS.map((version) => [version, { name, version, dist: { tarball: url(version) } }]);
  response.setHeader("content-type", "application/json");
  response.end(JSON.stringify({ name, "dist-tags": { latest: "2.0.0" }, versions: Object.fromEntries(versions) }));
});

function write(folder: string, files: Files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(project, folder, name)), { recursive: true });
    writeFileSync(path.join(project, folder, name), text);
  }
}

function makeProject() {
  const dependencies = { aliased: "npm:delta@^1", "from-file": "file:from-file.tgz", forgotten: "workspace:*" };
  write(".", {
    "package.json": JSON.stringify({ dependencies }),
    "tsconfig.json": '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
    "src/shout.ts": "export const shout = (text: string) => text.toUpperCase();",
    "dist/functions.mjs": FUNCTIONS,
    "dist/data.json": '{ "rate": 3 }',
  });
  for (const name of ["alpha", "beta", "@team/gamma", "delta"])
    write(`node_modules/${name}`, npmProject(name, "1.0.0"));
  write("node_modules/aliased", npmProject("delta", "1.0.0"));
  write("node_modules/from-file", {
    "package.json": '{ "name": "from-file", "version": "1.0.0", "dependencies": { "beta": "*", "in-house": "1" } }',
    "index.js": `const hasSecret = require("node:fs").existsSync(__dirname + "/.env");
      exports.value = [require("beta").value, require("in-house").value, hasSecret];`,
    ".env": "TOKEN=secret",
  });
  write("node_modules/in-house", npmProject("in-house", "1.0.0", { value: "ours", manifest: { private: true } }));
  write("packages/lib", {
    "package.json": JSON.stringify({ exports: { ".": { import: "./main.ts" }, "./versions": "./versions.js" } }),
    "main.ts": `import { hostname } from "node:os"; import name from "@workspace/base/name";
      export const describe = (): string => name + " on " + hostname();`,
    "versions.js": 'export { value as delta } from "delta";',
  });
  write("packages/base", { "package.json": "{}", "name.js": 'module.exports = "base";' });
  mkdirSync(path.join(project, "node_modules/@workspace"));
  for (const name of ["lib", "base"])
    symlinkSync(path.join(project, "packages", name), path.join(project, "node_modules/@workspace", name));
}

let computer: Computer;
let functions: Record<string, () => unknown>;
let output: string[];
let warnings: string[];
const onWarning = ({ name, message }: Error) => name === "SandcallWarning" && warnings.push(message);
const installs = () => output.filter((line) => /^(added|changed|up to date)/.test(line)).length;

beforeAll(async () => {
  makeProject();
  functions = await import(path.join(project, "dist/functions.mjs"));
  await once(registry.listen(0, "127.0.0.1"), "listening");
  for (const name of hostSettings()) vi.stubEnv(name, undefined);
  write(".", { npmrc: `registry=http://127.0.0.1:${(registry.address() as AddressInfo).port}/` });
  vi.stubEnv("npm_config_userconfig", path.join(project, "npmrc"));
  output = [];
  computer = await Computer.start({ installNetwork: "none", onProgress: ({ message }) => output.push(message) });
  process.on("warning", onWarning);
});
beforeEach(() => {
  [output, warnings, asked.length] = [[], [], 0];
});
afterAll(async () => {
  process.off("warning", onWarning);
  await computer?.stop();
  registry.close();
  vi.unstubAllEnvs();
  rmSync(project, { recursive: true });
});

describe('npm: "auto"', () => {
  test("installs all that the function imports at the host's versions, once, for four first calls", async () => {
    const three = sandboxed("auto", { npm: "auto" })(functions.three);
    const results = await Promise.all([three(), three(), three(), three()]);
    expect([...results, await three()]).toEqual(Array(5).fill(["1.0.0", "1.0.0", "1.0.0"]));
    expect([installs(), warnings]).toEqual([1, []]);
  });

  test("follows an alias, takes the latest of a package that the host lacks, and yields to a listed one", async () => {
    const others = sandboxed("others", { npm: "auto" })(functions.others).with({ npm: ["alpha@2.0.0"] });
    expect(await others()).toEqual(["1.0.0", "2.0.0", "2.0.0"]);
    expect([installs(), warnings, asked.includes("aliased")]).toEqual([1, [], false]);
  });

  test("copies packages that came from no registry, and never asks one for them", async () => {
    await expect(sandboxed("copied")(functions.unpublished)()).rejects.toThrow(/"auto" copies it from the host\.$/);
    const auto = sandboxed("copied", { npm: "auto" });
    expect(await auto(functions.unpublished)()).toEqual(["1.0.0", "ours", false]);
    await expect(auto(functions.notInstalled)()).rejects.toThrow('forgotten comes from "workspace:*"');
    expect(await auto(functions.workspaceWithPackage)()).toBe("1.0.0");
    expect(asked.filter((name) => !PUBLISHED.includes(name))).toEqual([]);
  });

  test("installs nothing for a function that imports no package, and no other word is taken", async () => {
    expect(await sandboxed("none", { npm: "auto" })(() => 1)()).toBe(1);
    expect(installs()).toBe(0);
    expect(() => sandboxed("none", { npm: "alpha" })).toThrow('such as ["name"], or "auto"');
  });
});

test("the error names every missing package, and its advice works", async () => {
  const three = sandboxed("lacking")(functions.three);
  const { message } = await three().catch((error) => error);
  expect(message).toContain("Cannot find package 'alpha' in environment \"lacking\". It also lacks @team/gamma, beta.");
  expect(message).toContain('npm: "auto"');
  await computer.npmInstall("lacking", JSON.parse(/npmInstall\("lacking", (.*)\)$/.exec(message)[1]));
  expect(await three()).toEqual(["1.0.0", "1.0.0", "1.0.0"]);
});

test("there is one warning where the versions differ", async () => {
  const run = sandboxed("newer", { npm: ["alpha"] });
  const one = run(functions.one);
  expect([await one(), await one(), await run(functions.one)()]).toEqual(["2.0.0", "2.0.0", "2.0.0"]);
  expect(warnings).toEqual([expect.stringContaining('"newer" has alpha 2.0.0, but the host has 1.0.0')]);
});

test("first calls share the install of a folder, and one that is aborted does not end it for the rest", async () => {
  for (const [name, text] of Object.entries(npmProject("pkg", "3.0.0")))
    await computer.files.write(`pkg/${name}`, text);
  const value = sandboxed("folder", { npm: ["./pkg"] })((name: string) => require(name).value);
  const stop = new AbortController();
  const aborted = value.with({ signal: stop.signal })("pkg");
  const rest = Promise.all([value("pkg"), value("pkg"), value("pkg")]);
  await computer.exec("true");
  stop.abort();
  await failsWith(aborted, "ABORTED");
  expect([await rest, installs()]).toEqual([["3.0.0", "3.0.0", "3.0.0"], 1]);
});

test("a workspace package, a path alias and a JSON file can be imported inside, with nothing installed", async () => {
  const run = sandboxed("bare");
  expect(await run(functions.workspace)()).toEqual(["base on sandcall", "base"]);
  expect(await run(functions.alias)()).toBe("A");
  expect(await run(functions.json)()).toEqual({ rate: 3 });
  expect(run(functions.workspaceWithPackage).explain().imports).toEqual(["delta"]);
});
