// What the public API cannot show of environments: their files on disk, the grant, and a guest that is killed.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { Environments } from "../../guest-server/environments/index.js";
import type { InstallRequest } from "../../guest-server/environments/install.js";
import { parseRequirement } from "../../guest-server/environments/requirements.js";
import { type Archive, tarball, wheel } from "../support/packages.js";

const PATIENT = { timeout: 60_000 };
const realPython = fs.realpathSync(
  execFileSync("python3", ["-c", "import sys; print(sys.executable)"], { encoding: "utf8" }).trim(),
);
const basePath = `${dirname(realPython)}:${process.env.PATH}`;

let home: string;
beforeEach(() => {
  home = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall envs é-")));
});
afterEach(() => fs.promises.rm(home, { recursive: true, force: true, maxRetries: 5 }));

function startGuest(PATH = basePath) {
  return new Environments({ root: join(home, "envs"), variables: () => ({ HOME: home, PATH }), onChange() {} });
}

function install(guest: Environments, manager: "pip" | "npm", packages: string[], more?: Partial<InstallRequest>) {
  const network = async () => ({ variables: { PIP_NO_INDEX: "1", PIP_FIND_LINKS: ".", UV_OFFLINE: "1" }, close() {} });
  const { signal } = new AbortController();
  return guest.install({ env: "e", manager, packages, signal, onLine() {}, network, ...more });
}

async function run(guest: Environments, line: string) {
  const lease = await guest.acquire("e", "command");
  try {
    return execFileSync("/bin/sh", ["-c", line], { cwd: home, env: lease.variables, encoding: "utf8" }).trim();
  } finally {
    lease.release();
  }
}

function save({ fileName, bytes }: Archive) {
  fs.writeFileSync(join(home, fileName), bytes);
  return fileName;
}

const generations = () => fs.readdirSync(join(home, "envs/e")).filter((name) => name !== "current");

/** A tarball whose install script makes `started`, then waits for `proceed`, for a minute at most. */
function gatedTarball() {
  const postinstall = `touch "$HOME/started"; for i in $(seq 1200); do [ -e "$HOME/proceed" -o ! -e "$HOME/started" ] && break; sleep 0.05; done`;
  return tarball("gated", "1.0.0", { manifest: { scripts: { postinstall } } });
}
const scriptStarted = () => expect.poll(() => fs.existsSync(join(home, "started")), PATIENT).toBe(true);

test("a guest killed in an install leaves the environment as it was, and the next one clears up", async () => {
  await install(startGuest(), "npm", [save(await tarball("kept", "1.0.0"))]);
  const script = join(import.meta.dirname, "../support/installing-guest.ts");
  const killed = spawn(process.execPath, ["--import", "tsx", script, home, save(await gatedTarball())]);
  await scriptStarted();
  killed.kill("SIGKILL");
  await once(killed, "exit");
  expect(generations()).toHaveLength(2);

  const guest = startGuest();
  expect(await guest.list()).toEqual([{ name: "e", pip: {}, npm: { kept: "1.0.0" } }]);
  expect(await run(guest, "kept; command -v gated || echo absent")).toBe("1.0.0\nabsent");
  await expect.poll(generations, PATIENT).toHaveLength(1);
});

test("a lease keeps its files through an upgrade and a removal, and they go when it ends", async () => {
  const guest = startGuest();
  await install(guest, "pip", [save(wheel("held", "1.0"))]);
  const lease = await guest.acquire("e", "python");
  await install(guest, "pip", [save(wheel("held", "2.0"))]);
  await guest.remove("e");
  expect(await guest.list()).toEqual([]);
  expect(execFileSync(lease.python!, ["-c", "import held; held.main()"], { encoding: "utf8" })).toBe("1.0\n");
  lease.release();
  await expect.poll(() => fs.readdirSync(join(home, "envs")), PATIENT).toEqual([]);
});

test("what a command installs while an install is under way is kept", async () => {
  const guest = startGuest();
  const installing = install(guest, "npm", [save(await gatedTarball())]);
  await scriptStarted();
  await run(guest, `pip install -q ${save(wheel("byhand", "1.0"))} 2>&1; touch proceed`);
  await installing;
  expect(await run(guest, "byhand; gated")).toBe("1.0\n1.0.0");
});

test("an install asks for the network only with work to do, in its turn, and closes it", async () => {
  const guest = startGuest();
  save(wheel("first", "1.0"));
  save(wheel("second", "1.0"));
  const events: string[] = [];
  const network = (name: string) => async () => {
    events.push(`open ${name}`);
    return { variables: { PIP_NO_INDEX: "1", PIP_FIND_LINKS: "." }, close: () => events.push(`close ${name}`) };
  };
  expect(await install(guest, "pip", ["first"], { network: undefined })).toBe("needsGrant");
  const outcomes = await Promise.allSettled(
    ["first", "absent", "second", "first"].map((name) => install(guest, "pip", [name], { network: network(name) })),
  );
  expect(outcomes).toMatchObject([
    { value: "installed" },
    { reason: { code: "INSTALL_FAILED" } },
    { value: "installed" },
    { value: "satisfied" },
  ]);
  expect(events).toEqual(["first", "absent", "second"].flatMap((name) => [`open ${name}`, `close ${name}`]));
  expect(await install(startGuest(), "pip", ["second", "first"], { network: undefined })).toBe("satisfied");
});

test("an install that is waiting for its turn can be aborted or time out", async () => {
  const guest = startGuest();
  const ahead = install(guest, "npm", [save(await gatedTarball())]);
  await scriptStarted();
  const stop = new AbortController();
  const aborted = install(guest, "pip", ["never"], { signal: stop.signal });
  stop.abort();
  await expect(aborted).rejects.toMatchObject({ code: "ABORTED" });
  await expect(install(guest, "pip", ["never"], { timeoutMs: 1 })).rejects.toMatchObject({ code: "TIMEOUT" });
  fs.writeFileSync(join(home, "proceed"), "");
  expect(await ahead).toBe("installed");
});

test("a venv survives its base interpreter moving", async () => {
  const prefix = dirname(dirname(realPython));
  const executable = realPython.slice(prefix.length);
  fs.mkdirSync(join(home, "old/bin"), { recursive: true });
  fs.copyFileSync(realPython, join(home, "old", executable));
  fs.symlinkSync(executable.replace(/.*\//, ""), join(home, "old/bin/python3"));
  fs.symlinkSync(join(prefix, "lib"), join(home, "old/lib"));
  const before = startGuest(`${home}/old/bin:${basePath}`);
  await install(before, "pip", [save(wheel("mover", "1.0"))]);
  expect(await run(before, 'readlink "$VIRTUAL_ENV/bin/python"')).toBe(join(home, "old", executable));

  fs.renameSync(join(home, "old"), join(home, "new"));
  expect(await run(startGuest(`${home}/new/bin:${basePath}`), "mover && pip freeze")).toMatch(/^1\.0\nmover/);
});

test("an environment works after a copy that keeps neither hard links nor times", async () => {
  save(wheel("copied", "1.0"));
  await install(startGuest(), "pip", ["copied"]);
  await expect.poll(generations, PATIENT).toHaveLength(1);
  fs.renameSync(join(home, "envs"), join(home, "snapshot"));
  fs.cpSync(join(home, "snapshot"), join(home, "envs"), { recursive: true, verbatimSymlinks: true });
  fs.rmSync(join(home, "snapshot"), { recursive: true });
  const restored = startGuest();
  expect(await run(restored, "copied")).toBe("1.0");
  expect(await install(restored, "pip", ["copied"])).toBe("satisfied");
});

test("without Python, Node and commands work and Python is UNAVAILABLE", async () => {
  const guest = startGuest(home);
  const unavailable = { code: "UNAVAILABLE", message: expect.stringContaining("no Python 3.9") };
  await expect(guest.acquire("e", "python")).rejects.toMatchObject(unavailable);
  await expect(install(guest, "pip", ["any"])).rejects.toMatchObject(unavailable);
  expect(await run(guest, 'echo "[$VIRTUAL_ENV]"')).toBe("[]");
  expect(fs.readdirSync((await guest.acquire("e", "node")).npmFolder)).toContain("package.json");
});

test("an environment of another format is refused, and can be removed", async () => {
  (await startGuest().acquire("e", "node")).release();
  fs.writeFileSync(join(home, "envs/e/current/environment.json"), '{"format":2,"receipts":{}}');
  const guest = startGuest();
  const refusal = { code: "UNAVAILABLE", message: expect.stringContaining('removeEnv("e")') };
  await expect(guest.acquire("e", "node")).rejects.toMatchObject(refusal);
  expect(await guest.list()).toEqual([{ name: "e", pip: {}, npm: {} }]);
  await guest.remove("e");
  expect(await run(guest, "echo fresh")).toBe("fresh");
});

describe("requirements", () => {
  test.each([
    ["pip", "requests[socks, security] >=2.0, !=2.5.*, <3", false],
    ["pip", "zope.interface (~=6.0)", false],
    ["pip", "torch==2.1.0+cpu", false],
    ["pip", `a>1; python_version < "3.11" and (os_name == 'nt' or "arm" not in platform_machine)`, false],
    ["pip", "a[b] @ https://example.com/a.zip?x=1&y=2 ; sys_platform == 'linux'", true],
    ["pip", "git+https://example.com/a.git@v1#subdirectory=b", true],
    ["pip", "/data/my project[dev]", true],
    ["npm", "@scope/name", false],
    ["npm", "a@>= 1.2.0 <2 || 3.x || ^4.0.0-beta.1", false],
    ["npm", "a@1.0.0 - 2.0.0", false],
    ["npm", "a@*", false],
    ["npm", "old@npm:@scope/name@~1.2", false],
    ["npm", "a@latest", true],
    ["npm", "a@https://example.com/a.tgz", true],
    ["npm", "git+ssh://git@example.com/a.git#semver:^1", true],
    ["npm", "git@example.com:owner/a.git", true],
    ["npm", "owner/repository#main", true],
  ] as const)("%s takes %s as it is", (manager, text, mutable) => {
    expect(parseRequirement(manager, text, home)).toMatchObject({ argument: text, mutable });
  });

  test.each([
    ["pip", "a-1-py3-none-any.whl", "/h/a-1-py3-none-any.whl"],
    ["pip", "~/src/a[dev]", "/h/src/a[dev]"],
    ["pip", ".", "/h"],
    ["npm", "a.tgz", "/h/a.tgz"],
    ["npm", "file:src/a", "/h/src/a"],
    ["npm", "b@./a", "b@/h/a"],
  ] as const)("%s reads %s from the home folder", (manager, text, argument) => {
    expect(parseRequirement(manager, text, "/h")).toMatchObject({ argument, mutable: true });
  });
});
