// @module-tag needs-local
import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { inlineRequirements } from "../../cli/inline-metadata.js";
import { CLI } from "../support/daemon.js";
import { hostSettings, mirror } from "../support/network-servers.js";
import { wheel } from "../support/packages.js";

const cwd = mkdtempSync(path.join(tmpdir(), "sandcall-run-"));
const env: NodeJS.ProcessEnv = { ...process.env, SANDCALL_HOME: path.join(cwd, "state"), SANDCALL_SOCKET: "" };
const index = createServer(mirror(["alpha", "beta"]));

const sandcall = (...args: string[]) =>
  execa(process.execPath, [CLI, ...args], { cwd, env, extendEnv: false, input: "", reject: false });

function write(files: Record<string, string | Uint8Array>) {
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(cwd, name)), { recursive: true });
    writeFileSync(path.join(cwd, name), data);
  }
}

beforeAll(async () => {
  await new Promise<void>((listening) => index.listen(0, "127.0.0.1", listening));
  for (const name of hostSettings()) delete env[name];
  env.PIP_CONFIG_FILE = "/dev/null";
  env.PIP_INDEX_URL = `http://127.0.0.1:${(index.address() as AddressInfo).port}/simple`;
});
afterAll(async () => {
  await sandcall("stop", "--daemon");
  index.close();
  rmSync(cwd, { recursive: true, force: true });
});

test("what a script writes beside itself is kept through a restart, and the rest is removed", async () => {
  write({
    "job.py": 'import pathlib, pkg.a\n(pathlib.Path(__file__).parent / "result.csv").write_text("1,2")\nexit(3)\n',
    "pkg/a.py": "",
  });
  const { stderr, exitCode } = await sandcall("run", "job.py");
  const kept = stderr.match(/default:\S+/g) ?? [];
  expect([exitCode, kept]).toEqual([3, [expect.stringMatching(/\/result\.csv$/)]]);
  await sandcall("stop");
  await sandcall("cp", kept[0]!, ".");
  expect(readFileSync(path.join(cwd, "result.csv"), "utf8")).toBe("1,2");
  write({ "quiet.js": "" });
  expect((await sandcall("run", "quiet.js")).stderr).toBe("");
  expect((await sandcall("exec", "find .sandcall/runs -mindepth 1 -printf '%f '")).stdout).toMatch(/^\w+ result.csv $/);
});

test("only the script itself is the main module, as under node", async () => {
  const esm = (name: string) => `import { fileURLToPath, pathToFileURL } from "node:url";
    const __filename = fileURLToPath(import.meta.url);
    console.log("${name}", import.meta.url === pathToFileURL(process.argv[1]).href, __filename === process.argv[1]);`;
  const cjs = (name: string) => `#!/usr/bin/env node\n"use strict";
    const isStrict = (function () { return !this; })();
    console.log("${name}", __filename === process.argv[1], require.main === module, isStrict);
    console.log(require("node:fs").existsSync(__dirname));`;
  write({
    "src/a.mjs": `import "../shared/b.mjs";\n${esm("a")}`,
    "shared/b.mjs": esm("b"),
    "src/c.cjs": `${cjs("c")}\nrequire("./lib/d.cjs");`,
    "src/lib/d.cjs": cjs("d"),
  });
  for (const script of ["src/a.mjs", "src/c.cjs"]) {
    const { stdout } = await execa(process.execPath, [script], { cwd });
    expect(await sandcall("run", script)).toMatchObject({ stdout, stderr: "" });
  }
});

test("a Windows-1252 source is refused by name, unless only a comment is affected", async () => {
  const legacy = (text: string) => Buffer.from(text, "latin1");
  write({
    "text.ts": legacy('\nconsole.log("café");'),
    "data.json": legacy('"café"'),
    "uses.ts": 'import data from "./data.json"; console.log(data);',
    "comment.ts": legacy("// café\nconsole.log(1);"),
  });
  expect((await sandcall("run", "text.ts")).stderr).toMatch(/text\.ts is not valid UTF-8 at line 2.*Windows-1252/);
  expect((await sandcall("run", "uses.ts")).stderr).toContain("data.json is not valid UTF-8");
  expect((await sandcall("run", "comment.ts")).stdout).toBe("1");
});

describe("a script's own dependencies", () => {
  const block = '# /// script\n# dependencies = [\n#   "alpha>=1",  # a comment\n# ]\n# ///\n';

  test("are installed", async () => {
    write({ "inline.py": `${block}import alpha\nprint(alpha.value)\n`.replaceAll("\n", "\r\n") });
    expect(await sandcall("run", "--env-name", "inline", "inline.py")).toMatchObject({ stdout: "1.0.0", exitCode: 0 });
  });

  test.each([
    [block.replace("# ///\n", ""), /line 1: .*not closed/],
    [block.replace('"alpha>=1"', "alpha"), /line 3: .*not valid TOML/],
    ['# /// script\n# dependencies = "alpha"\n# ///', /list of strings/],
    [`${block}\n${block}`, /line 7: .*second/],
  ])("are refused when malformed: %j", (source, message) => {
    expect(() => inlineRequirements("a.py", source)).toThrow(message);
  });
});

test("install -r checks hashes", async () => {
  const right = createHash("sha256").update(wheel("beta", "1.0.0").bytes).digest("hex");
  const others = Array.from({ length: 80 }, (_, n) => String(n).padStart(64, "0"));
  const install = (hashes: string[]) => {
    const options = hashes.map((hash) => ` \\\n    --hash=sha256:${hash}`).join("");
    write({ "locked.txt": `beta==1.0.0 ; os_name == "posix"${options}\n    # via -r requirements.in\n` });
    return sandcall("install", "--env-name", "locked", "-r", "locked.txt");
  };
  expect(await install(others.slice(0, 1))).toMatchObject({ exitCode: 1, stderr: expect.stringContaining(right) });
  expect((await install([...others, right])).stdout).toBe('Installed in "locked": beta==1.0.0 ; os_name == "posix"');
  expect((await sandcall("exec", "--env-name", "locked", "beta")).stdout).toBe("1.0.0");
});
