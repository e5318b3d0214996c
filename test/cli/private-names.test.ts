// @module-tag needs-local
// A private package's name goes to no index but the one that it was meant for.
import { once } from "node:events";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { inlineRequirements } from "../../cli/inline-metadata.js";
import { readRequirements } from "../../cli/requirements.js";
import { parseRequirement } from "../../guest-server/environments/requirements.js";
import { npmSettings } from "../../host/network/npm-settings.js";
import { pipSettings } from "../../host/network/pip-settings.js";
import { CLI } from "../support/daemon.js";
import { failsWith } from "../support/failure.js";
import { hostSettings } from "../support/network-servers.js";
import { wheel } from "../support/packages.js";

const root = realpathSync(mkdtempSync(path.join(tmpdir(), "sandcall-private-")));
const env: NodeJS.ProcessEnv = { ...process.env, SANDCALL_HOME: path.join(root, "state"), SANDCALL_SOCKET: "" };
const asked: string[] = [];
const index = createServer(({ url = "" }, response) => {
  asked.push(url);
  response.writeHead(404).end("{}");
});
let url: string;

const sandcall = (folder: string, ...args: string[]) =>
  execa(process.execPath, [CLI, ...args], { cwd: path.join(root, folder), env, extendEnv: false, reject: false });

function write(name: string, data: string | Uint8Array): string {
  const file = path.join(root, name);
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(file, data);
  return file;
}

beforeAll(async () => {
  await once(index.listen(0, "127.0.0.1"), "listening");
  url = `http://127.0.0.1:${(index.address() as AddressInfo).port}`;
  for (const name of hostSettings()) delete env[name];
  env.PIP_CONFIG_FILE = write("pip.conf", `[global]\nindex-url = file://${root}\nextra-index-url = ${url}/public\n`);
  env.npm_config_userconfig = write("npmrc", `registry=${url}/public/\n`);
  await sandcall(".", "start", "--provider", "local", "--install-network", "none");
});
afterAll(async () => {
  await sandcall(".", "stop", "--daemon");
  index.close();
  rmSync(root, { recursive: true, force: true });
});

test("where pip's index is a folder, a name fails with the reason, and a path installs", async () => {
  const { stderr, exitCode } = await sandcall(".", "install", "pip", "team-tool");
  expect(stderr).toContain("No index was asked, since pip's index-url on the host is a folder");
  expect([exitCode, asked.splice(0)]).toEqual([1, []]);

  const { fileName, bytes } = wheel("alpha", "1.0.0");
  await sandcall(".", "cp", write(fileName, bytes), `:${fileName}`);
  expect(await sandcall(".", "install", "pip", `./${fileName}`)).toMatchObject({ exitCode: 0 });
});

describe.each(["with", "without"])("on a host %s pip", (kind) => {
  test.each([
    ["no-index = Yes", true],
    ["index-url = /srv/wheels", true],
    ["no-index = true\n[install]\nno-index = false", false],
  ])("%j leaves no index: %s", async (lines, isOff) => {
    const PIP_CONFIG_FILE = write("other.conf", `[global]\n${lines}\n`);
    const PATH = kind === "with" ? env.PATH : root;
    const { variables, rules } = await pipSettings({
      variables: { ...env, PATH, PIP_CONFIG_FILE },
      registryAuth: false,
    });
    expect([variables.PIP_NO_INDEX, variables.UV_INDEX_URL?.slice(0, 5)]).toEqual(
      isOff ? ["1", "file:"] : [undefined, undefined],
    );
    if (isOff) expect(rules).toEqual([]);
  });
});

test("each client's project decides npm's registries, also from inside a workspace", async () => {
  write("plain/package.json", "{}");
  write("plain/.npmrc", `@team:registry=${url}/plain/\n`);
  write("mono/package.json", '{ "workspaces": ["packages/*"] }');
  write("mono/.npmrc", `registry=${url}/mono/\n`);
  write("mono/packages/app/package.json", '{ "name": "app" }');
  for (const folder of ["plain", "mono/packages/app"]) await sandcall(folder, "install", "npm", "@team/tool");
  expect([...new Set(asked.splice(0))]).toEqual(["/plain/@team%2ftool", "/mono/@team%2ftool"]);
});

test("an npm registry that is a folder stops the install", async () => {
  const variables = { npm_config_userconfig: write("other-npmrc", "@team:registry=file:///srv/npm\n"), PATH: root };
  await failsWith(npmSettings({ variables, registryAuth: false, folder: root }), "INSTALL_FAILED", "not a URL");
});

test("a script that says where its dependencies come from is refused", () => {
  const read = (...lines: string[]) =>
    inlineRequirements(
      "a.py",
      ["/// script", 'dependencies = ["team-tool"]', ...lines, "///"].map((line) => `# ${line}\n`).join(""),
    );
  expect(() => read("[[tool.uv.index]]", 'url = "https://a.test"')).toThrow("sets tool.uv.index,");
  expect(() => read("[tool.uv.sources]", 'team-tool = { path = "../tool" }')).toThrow("sets tool.uv.sources,");
  expect(read("[tool.uv]", 'exclude-newer = "2024-01-01"', "no-index = false", "[tool.uv.sources]")).toEqual([
    "team-tool",
  ]);
});

test("a refused requirement is quoted without its password", () => {
  const line = "--index-url https://ada:p@ss@a.test/simple";
  const quoted = '"--index-url https://***@a.test/simple"';
  expect(() => readRequirements(write("requirements.txt", line))).toThrow(quoted);
  expect(() => parseRequirement("pip", line, root)).toThrow(quoted);
});
