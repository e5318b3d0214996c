// @module-tag needs-local
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { askDaemon, useDaemonSockets } from "../support/daemon.js";
import { failsWith } from "../support/failure.js";
import { tarball } from "../support/packages.js";
import { hasProgram, missing } from "../support/requirements.js";

const newDaemon = useDaemonSockets();
const cannotRun = missing(hasProgram("bwrap"), "bubblewrap", "apt-get install bubblewrap");
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 25 });
const succeeds = async (command: Promise<{ exitCode?: number; stderr: string }>) => {
  const { exitCode, stderr } = await command;
  expect(exitCode, stderr).toBe(0);
};

function daemonsAt(socket: string) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(`serve\0--socket\0${socket}\0`);
    } catch {
      return false;
    }
  });
}

describe.skipIf(cannotRun)("a daemon that two commands started at once", () => {
  const { socket, cli, status } = newDaemon();
  const name = "daemon-shared";
  let one: Computer;
  let two: Computer;

  beforeAll(async () => {
    await Promise.all([1, 2].map(() => succeeds(cli("start", "--name", name))));
    [one, two] = await Promise.all([Computer.connect({ name, socket }), Computer.connect({ name, socket })]);
  });
  afterAll(() => Promise.all([one?.stop(), two?.stop()]));

  test("is one process with one computer, and has outlived them", async () => {
    const { pid, computers } = await status();
    await until(() => expect(daemonsAt(socket)).toEqual([String(pid)]));
    expect(computers).toMatchObject([{ name, id: one.id, clients: 2 }]);
    expect((await cli("status")).stdout).toContain(name);
  });

  test("has a socket that only its user can open", () => {
    expect(statSync(socket).mode & 0o777).toBe(0o600);
    expect(statSync(socket).uid).toBe(process.getuid!());
  });

  test("keeps its socket from a second `serve`", async () => {
    expect(await cli("serve")).toMatchObject({ failed: true, stderr: expect.stringContaining("already running") });
    expect(await one.files.exists(".")).toBe(true);
  });

  test("tells a client of another version what to do, and still reports to it", async () => {
    const { error } = await askDaemon(socket, { version: "0.0.1", request: "link", params: { name } });
    expect(error.message).toMatch(/The daemon is sandcall \d.* this client is 0\.0\.1.*sandcall stop --daemon/);
    expect(await askDaemon(socket, { version: "0.0.1", request: "status" })).toMatchObject({ result: { socket } });
  });

  test("answers nonsense with an error", async () => {
    const { version } = await status();
    for (const request of [[], { version, request: "constructor" }, { version, request: "link", params: { name: 1 } }])
      expect((await askDaemon(socket, request)).error.code).toBe("INVALID_ARGUMENT");
  });

  test("refuses a name that it does not run, and flags that the running computer lacks", async () => {
    await failsWith(Computer.connect({ name: "absent", socket }), "NOT_FOUND", "sandcall start --name absent");
    const wider = await cli("start", "--name", name, "--network", "open");
    expect(wider).toMatchObject({ failed: true, stderr: expect.stringContaining('another setting of "network"') });
    await failsWith(one.destroy(), "INVALID_ARGUMENT", "The daemon owns");
  });

  test("runs calls, and one client's install serves the other", async () => {
    const { fileName, bytes } = await tarball("shared", "1.2.3");
    await one.files.write(fileName, bytes);
    await one.npmInstall("tools", [(await one.files.stat(fileName)).path]);
    expect((await two.venvCmd("tools", "shared")).stdout).toBe("1.2.3\n");
    expect(await sandboxed("tools", { computer: two })((a: number, b: number) => a + b)(1, 2)).toBe(3);
  });

  test("forwards a port, and explains a refused connection", async () => {
    const script = 'http.createServer((_, res) => res.end("inside")).listen(8123, () => console.log("up"))';
    const server = await one.spawn(["node", "-e", script]);
    await new Promise((resolve) => server.stdout.once("data", resolve));
    await using port = await two.forward(8123);
    expect(await (await fetch(port.url)).text()).toBe("inside");
    server.kill();
    const get = sandboxed("tools", { computer: two })(() => fetch("https://refused.test").then(() => {}));
    await expect(get()).rejects.toThrow(/refused\.test.*allow/s);
  });

  test("shows one client's restore to the other", async () => {
    await one.files.write("note", "before");
    const { id } = await one.snapshots.create();
    await two.files.write("note", "after");
    const sleeper = await two.spawn("sleep 600");
    const ended = failsWith(sleeper.wait(), "DISCONNECTED", "restored");
    expect(await two.snapshots.list()).toMatchObject([{ id }]);
    await one.snapshots.restore(id);
    await ended;
    expect([await one.files.readText("note"), await two.files.readText("note")]).toEqual(["before", "before"]);
  });

  test("leaves the computer running when a client stops", async () => {
    await one.stop();
    await until(async () => expect((await status()).computers).toMatchObject([{ clients: 1 }]));
    expect((await two.exec("echo on")).stdout).toBe("on\n");
  });

  test("is replaced after a kill, stale socket and all, and keeps the files", async () => {
    const { pid } = await status();
    process.kill(pid, "SIGKILL");
    await until(() => expect(daemonsAt(socket)).toEqual([]));
    expect(statSync(socket).isSocket()).toBe(true);
    await failsWith(two.exec("true"), "DISCONNECTED", /daemon/);
    await succeeds(cli("start", "--name", name));
    expect((await status()).pid).not.toBe(pid);
    expect(await two.files.readText("note")).toBe("before");
  });

  test("ends at `stop --daemon`, with its computers", async () => {
    await succeeds(cli("stop", "--daemon"));
    expect(existsSync(socket)).toBe(false);
    await until(() => expect(daemonsAt(socket)).toEqual([]));
    expect(await Computer.list()).toContainEqual(expect.objectContaining({ name, running: false }));
    await failsWith(Computer.connect({ name, socket }), "NOT_FOUND", "No daemon is running");
  });
});

test.skipIf(cannotRun)("an idle computer is stopped, and one in use is not", async () => {
  const { socket, cli, status } = newDaemon();
  const daemon = cli("serve", "--idle-ms", "2000");
  await until(status);
  await succeeds(cli("start", "--name", "daemon-busy"));
  await using busy = await Computer.connect({ name: "daemon-busy", socket });
  // Started later, so by the time it has gone, the silent client's computer would have gone too.
  await succeeds(cli("start", "--name", "daemon-idle"));
  const names = async () => (await status()).computers.map(({ name }: { name: string }) => name);
  await until(async () => expect(await names()).toEqual(["daemon-busy"]));
  expect((await busy.exec("echo on")).stdout).toBe("on\n");
  await busy.stop();
  await until(async () => expect(await names()).toEqual([]));
  daemon.kill("SIGTERM");
  await succeeds(daemon);
  expect(existsSync(socket)).toBe(false);
});

test("a file at the socket's path is left alone", async () => {
  const { socket, cli } = newDaemon();
  writeFileSync(socket, "mine");
  expect(await cli("serve")).toMatchObject({ failed: true, stderr: expect.stringContaining("is not a socket") });
  expect(readFileSync(socket, "utf8")).toBe("mine");
});
