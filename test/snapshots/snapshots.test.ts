import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { type Callback, Computer, callback, type SnapshotSettings, type StartOptions, sandboxed } from "sandcall";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { failsWith } from "../support/failure.js";
import { tarball, wheel } from "../support/packages.js";
import { hasProgram, missing } from "../support/requirements.js";
import { engineName, keepingTargets, processTarget, useComputer } from "../support/targets.js";

// The other engines are not given the large desktop image.
const hasDesktop =
  engineName === "docker" &&
  !missing(["Xvfb", "openbox"].every(hasProgram), "A desktop", "apt-get install xvfb openbox");
const SOON = { timeout: 30_000 };
const DAY_MS = 24 * 3600 * 1000;
const MB = 1024 * 1024;

const scratch = mkdtempSync(join(tmpdir(), "sandcall-snapshots-"));
const state = join(scratch, "state");
const recordFile = (id: string) => join(state, "snapshots", id, "snapshot.json");
/** Has no snapshots of its own, and looks after the catalogue. */
let keeper: Computer;

beforeAll(async () => {
  vi.stubEnv("SANDCALL_HOME", state);
  keeper = await processTarget.start();
});
afterEach(async () => {
  for (const { id, pinned } of await keeper.snapshots.list({ all: true })) {
    if (pinned) await keeper.snapshots.unpin(id);
    await keeper.snapshots.delete(id);
  }
});
afterAll(async () => {
  await keeper.stop();
  vi.unstubAllEnvs();
  rmSync(scratch, { recursive: true, force: true });
});

async function own(starting: Promise<Computer>) {
  const computer = await starting;
  onTestFinished(() => computer.destroy());
  return computer;
}

const ids = async ({ snapshots }: Computer, all = false) => (await snapshots.list({ all })).map(({ id }) => id);
const output = async (computer: Computer, line: string) => (await computer.exec(line)).stdout.trim();

/** Runs a program in another process, and parses what it printed. */
async function elsewhere(body: string) {
  const program = ["--input-type=module", "-e", `import { Computer, sandboxed } from "sandcall";\n${body}`];
  return JSON.parse((await promisify(execFile)(process.execPath, program, { timeout: 100_000 })).stdout);
}

function amend(id: string, fields: object) {
  writeFileSync(recordFile(id), JSON.stringify({ ...JSON.parse(readFileSync(recordFile(id), "utf8")), ...fields }));
}

describe.each(keepingTargets)("snapshots on $label", (target) => {
  const secret = randomUUID();
  const shared = useComputer(target, { env: { SECRET: secret } });

  test("a restore puts the files back under the same functions and forwards, and ends what was running", async () => {
    const computer = shared();
    const read = sandboxed("default", { computer })(async () => (await import("node:fs")).readFileSync("a", "utf8"));
    await computer.files.write("a", "before");
    const { id } = await computer.snapshots.create();
    await computer.exec("printf after > a; touch b");
    expect(await read()).toBe("after");
    const { url } = await computer.forward(8123);

    const running = vi.fn();
    const hang = sandboxed("default", { computer })(async (tell: Callback<[], void>) => {
      await tell();
      await new Promise((resolve) => setTimeout(resolve, 300_000));
    });
    const inFlight = failsWith(hang(callback(running)), "DISCONNECTED", `restored to the snapshot "${id}"`);
    await expect.poll(() => running, SOON).toHaveBeenCalled();
    const [, during] = await Promise.all([computer.snapshots.restore(id), read(), inFlight]);
    expect([during, await computer.files.exists("b")]).toEqual(["before", false]);

    const server = await computer.spawn(["python3", "-m", "http.server", "-b", "127.0.0.1", "8123"]);
    await expect.poll(async () => (await fetch(`${url}/a`)).text(), SOON).toBe("before");
    server.kill();
    await server.wait();
  });

  test("a function's pip and npm packages are installed again, also for a call made during the restore", async () => {
    const computer = shared();
    const paths = [];
    for (const { fileName, bytes } of [wheel("frompip", "1.0.0"), await tarball("fromnpm", "2.0.0")]) {
      await computer.files.write(fileName, bytes);
      paths.push((await computer.files.stat(fileName)).path);
    }
    const { id } = await computer.snapshots.create();
    const version = sandboxed("both", { computer, pip: paths.slice(0, 1), npm: paths.slice(1) }).python(
      "def version(): return __import__('frompip').value",
    );
    expect(await version()).toBe("1.0.0");
    expect((await Promise.all([computer.snapshots.restore(id), version()]))[1]).toBe("1.0.0");
    expect(await computer.listEnvs()).toContainEqual(
      expect.objectContaining({ name: "both", npm: { fromnpm: "2.0.0" } }),
    );
    await computer.removeEnv("both");
  });

  test("a restore revives a computer whose guest has died", async () => {
    const computer = shared();
    const { id } = await computer.snapshots.create();
    await failsWith(computer.exec("kill -9 $PPID; sleep 300"), "DISCONNECTED");
    await computer.snapshots.restore(id);
    expect(await output(computer, "echo $SECRET")).toBe(secret);
  });

  test("a fork is independent, and outlives its snapshot", async () => {
    const computer = shared();
    await computer.files.write("a", "common");
    const { id } = await computer.snapshots.create();
    const fork = await own(computer.snapshots.fork(id, { env: { MORE: "more" } }));
    expect(fork.id).not.toBe(computer.id);
    expect(await output(fork, "echo $(cat a) $SECRET $MORE")).toBe(`common ${secret} more`);
    await Promise.all([fork.exec("printf ' fork' >> a"), computer.exec("printf ' first' >> a")]);
    await computer.snapshots.delete(id);
    expect([await fork.files.readText("a"), await computer.files.readText("a")]).toEqual([
      "common fork",
      "common first",
    ]);
    expect(await fork.snapshots.create()).toMatchObject({ parent: id, computerId: fork.id });
  });

  test("two other processes start from a snapshot at once, and neither takes a fork for its default", async () => {
    const computer = shared();
    await computer.files.write("a", "handed over");
    const { id } = await computer.snapshots.create();
    const program = `
      const computer = await Computer.start({ snapshot: "${id}" });
      const fork = await computer.snapshots.fork("${id}");
      await fork.files.write("a", "the fork's");
      const text = await sandboxed().python("def read(): return open('a').read()")();
      const made = await computer.snapshots.create();
      await Promise.all([computer.stop(), fork.stop()]);
      console.log(JSON.stringify({ text, made: made.id }));`;
    const results = await Promise.all([elsewhere(program), elsewhere(program)]);
    expect(results.map(({ text }) => text)).toEqual(["handed over", "handed over"]);
    expect((await ids(computer, true)).sort()).toEqual([id, ...results.map(({ made }) => made)].sort());
    expect(await computer.snapshots.list()).toMatchObject([{ id, restoreCount: 4 }]);
  });

  test("metadata tells when, why and from what, and keeps variables from other users", async () => {
    const { snapshots, id: computerId, provider, files } = shared();
    await files.write("a", randomUUID());
    const before = Date.now();
    const first = await snapshots.create({ description: "ünï\n<b>" });
    expect(first).toMatchObject({ description: "ünï\n<b>", trigger: "manual", computerId, provider, format: 1 });
    expect(first).toMatchObject({ restoreCount: 0, pinned: false, warnings: [] });
    expect(first.createdAt.getTime()).toBeGreaterThanOrEqual(before);
    expect(first.sizeBytes).toBeGreaterThan(0);
    const second = await snapshots.create();
    await snapshots.restore(first.id);
    const third = await snapshots.create();
    const listed = await snapshots.list();
    expect(listed).toMatchObject([
      { id: first.id, createdAt: first.createdAt, restoreCount: 1 },
      { id: second.id, parent: first.id, restoreCount: 0 },
      { id: third.id, parent: first.id },
    ]);

    expect(JSON.stringify(listed)).not.toContain(secret);
    const holders = (await promisify(execFile)("grep", ["-rlF", "-Dskip", secret, state])).stdout.trim().split("\n");
    expect(holders).toContain(recordFile(first.id));
    expect(holders.filter((file) => statSync(file).mode & 0o077)).toEqual([]);
  });

  test("a named computer keeps a restored state, and a fork its configuration; bind mounts are warned of", async () => {
    const source = mkdtempSync(join(scratch, "mount-"));
    chmodSync(source, 0o755);
    const desktop = hasDesktop && { width: 320, height: 240 };
    const name = `kept-${randomUUID()}`;
    const first = await target.start({ name, desktop, mounts: [{ source, target: "/data", readOnly: true }] });
    onTestFinished(() => first.destroy());
    await first.files.write("a", "before");
    const { id, warnings, computerName } = await first.snapshots.create();
    expect([computerName, warnings]).toEqual([name, [expect.stringContaining(`${source} at /data`)]]);
    await first.files.write("a", "after");
    writeFileSync(join(source, "b"), "live");
    await first.snapshots.restore(id);
    for (const computer of [first, await own(first.snapshots.fork(id))]) {
      expect(await output(computer, "cat /data/b; touch /data/c 2>/dev/null || echo ' read-only'")).toBe(
        "live read-only",
      );
      if (desktop) expect(await computer.desktop.size()).toEqual(desktop);
    }
    await first.stop();

    await failsWith(target.start({ name, snapshot: id }), "INVALID_ARGUMENT", "exists already");
    const again = await own(target.start({ name }));
    expect([again.id, await again.files.readText("a"), await ids(again)]).toEqual([first.id, "before", [id]]);
  });

  test("a damaged entry is reported, hides no other, changes nothing and can be deleted", async () => {
    const computer = shared();
    const [bad, good] = [await computer.snapshots.create(), await computer.snapshots.create()];
    writeFileSync(recordFile(bad.id), '{"format": 1, "id');
    expect(await computer.snapshots.list()).toMatchObject([
      { id: good.id },
      { id: bad.id, error: expect.stringContaining(recordFile(bad.id)) },
    ]);
    await computer.files.write("a", "untouched");
    await failsWith(computer.snapshots.restore(bad.id), "UNAVAILABLE", recordFile(bad.id));
    expect(await computer.files.readText("a")).toBe("untouched");
    await computer.snapshots.delete(bad.id);
    expect(readdirSync(join(state, "snapshots"))).toEqual([good.id]);
  });
});

// What follows is the host's work, the same under every provider.
describe.each(keepingTargets.slice(0, 1))("the catalogue on $label", (target) => {
  const start = (snapshots: SnapshotSettings, options?: StartOptions) => own(target.start({ snapshots, ...options }));
  const marks = async ({ snapshots }: Computer) =>
    (await snapshots.list()).map(({ trigger, task }) => `${trigger} ${task}`);

  async function several({ snapshots }: Computer, count: number) {
    const made: string[] = [];
    while (made.length < count) made.push((await snapshots.create()).id);
    return made as [string, string, string, string, string, string];
  }

  test("an unknown id is NOT_FOUND, and bad input is refused", async () => {
    const computer = await start({});
    const { snapshots } = computer;
    for (const id of ["0123456789ab", "../computers", ""]) {
      for (const method of ["restore", "fork", "delete", "pin", "unpin"] as const)
        await failsWith(snapshots[method](id), "NOT_FOUND", `"${id}"`);
      await failsWith(Computer.start({ snapshot: id }), "NOT_FOUND");
    }
    await failsWith(snapshots.restore((await snapshots.create()) as never), "INVALID_ARGUMENT", "snapshot.id");
    await failsWith(snapshots.create({ descripton: "" } as never), "INVALID_ARGUMENT", "description");
    await failsWith(snapshots.cleanup({ maxTotal: -1 }), "INVALID_ARGUMENT", "maxTotal");
    await failsWith(start({ trigger: "often" as never }), "INVALID_ARGUMENT", "every_action");
    await failsWith(
      computer.task("", () => {}),
      "INVALID_ARGUMENT",
      "task name",
    );
    await failsWith(computer.task("name", undefined as never), "INVALID_ARGUMENT", "task function");
  });

  test("retention goes by age, then count, then size, the oldest first", async () => {
    const [others] = await several(await start({ maxAgeMs: 30 * DAY_MS }), 1);
    const computer = await start({ cleanup: false, maxPerComputer: 1 });
    const [pinned, old, third, fourth, fifth, sixth] = await several(computer, 6);
    await computer.snapshots.pin(pinned);
    for (const [id, days] of Object.entries({ [others]: 10, [pinned]: 9, [old]: 8 }))
      amend(id, { createdAt: new Date(Date.now() - days * DAY_MS) });
    for (const id of await ids(computer, true)) amend(id, { sizeBytes: MB });

    const cleanup = (more: object) => computer.snapshots.cleanup({ maxPerComputer: 10, ...more });
    // The other computer's is the oldest of all, so it would go first if size came before age or count.
    expect(await cleanup({ maxPerComputer: 4, maxTotalMb: 4 })).toEqual({
      deleted: [old, third, others],
      freedBytes: 3 * MB,
    });
    expect((await cleanup({ maxTotal: 2 })).deleted).toEqual([fourth, fifth]);
    expect(await ids(computer)).toEqual([pinned, sixth]);
    await failsWith(computer.snapshots.delete(pinned), "INVALID_ARGUMENT", "pinned");
    await computer.snapshots.unpin(pinned);
    expect((await cleanup({})).deleted).toEqual([pinned]);
  });

  test("each create cleans up, but spares what a fork or a task depends on, and a computer that opted out", async () => {
    const other = await start({ cleanup: false });
    const spared = await several(other, 2);
    const computer = await start({ maxPerComputer: 2, maxTotal: 1, trigger: "run_start" });
    const [origin] = await several(computer, 1);
    const fork = await own(computer.snapshots.fork(origin));
    const newest = await computer.task("long", async () => {
      const [, last] = await several(computer, 2);
      expect(await computer.snapshots.list()).toMatchObject([{ id: origin }, { trigger: "run_start" }, { id: last }]);
      return last;
    });
    await fork.stop();
    expect((await computer.snapshots.cleanup({ maxTotal: 3 })).deleted).toHaveLength(2);
    expect(await ids(computer, true)).toEqual([...spared, newest]);
  });

  test("files that snapshots share still count once the first of them is gone", async () => {
    const computer = await start({ cleanup: false });
    await computer.exec(`head -c ${4 * MB} /dev/urandom > large`);
    const [first, second, ...rest] = await several(computer, 4);
    const sizes = async () => (await computer.snapshots.list()).map(({ sizeBytes }) => Math.round(sizeBytes / MB));
    await computer.snapshots.delete(first);
    expect(await sizes()).toEqual([4, 0, 0]);
    const { deleted, freedBytes } = await computer.snapshots.cleanup({ maxPerComputer: 2 });
    expect([deleted, Math.round(freedBytes / MB), await sizes()]).toEqual([[second], 0, [4, 0]]);
    expect((await computer.snapshots.cleanup({ maxTotalMb: 3 })).deleted).toEqual(rest);
  });

  test("ten a computer are kept by default", async () => {
    const computer = await start({});
    const made = await several(computer, 11);
    expect(await ids(computer)).toEqual(made.slice(1));
  });

  test.each([
    ["manual", []],
    ["run_start", ["run_start good", "run_start bad"]],
    ["run_end", ["run_end good", "run_end bad"]],
    ["run_boundaries", ["run_start good", "run_end good", "run_start bad", "run_end bad"]],
    ["every_action", ["every_action good"]],
  ] as const)("the trigger %s", async (trigger, expected) => {
    const computer = await start({ trigger });
    expect(await computer.task("good", () => output(computer, "echo done | tee a"))).toBe("done");
    const failure = new Error("the task's own");
    await expect(computer.task("bad", () => Promise.reject(failure))).rejects.toBe(failure);
    expect(await marks(computer)).toEqual(expected);
    for (const { id, trigger: edge, task } of await computer.snapshots.list()) {
      await computer.snapshots.restore(id);
      expect(await computer.files.exists("a")).toBe(edge !== "run_start" || task === "bad");
    }
  });

  test("every_action takes one after each change, and none after a read or a refusal", async () => {
    const computer = await start({ trigger: "every_action", cleanup: false }, { desktop: hasDesktop });
    const { files, desktop } = computer;
    const { fileName, bytes } = await tarball("fromnpm", "1.0.0");
    await files.write(fileName, bytes);
    const npm = [(await files.stat(fileName)).path];
    await sandboxed("one", { computer, npm })(() => 1)();
    await expect(sandboxed("one", { computer })(() => JSON.parse("{"))()).rejects.toThrow();
    await computer.npmInstall("one", npm);
    await computer.venvCmd("one", "true");
    await (await computer.spawn("true")).wait();
    await files.remove(fileName);
    await Promise.all([files.list(), files.exists("a"), computer.listEnvs()]);
    await failsWith(computer.exec([]), "INVALID_ARGUMENT");
    if (hasDesktop) await Promise.all([desktop.click(1, 1), desktop.screenshot(), desktop.cursor()]);
    const kinds = ["files.write", "call", "call", "npmInstall", "venvCmd", "spawn", "files.remove"];
    expect((await computer.snapshots.list()).map(({ description }) => description)).toEqual(
      [...kinds, ...(hasDesktop ? ["desktop.click"] : [])].map((kind) => `After ${kind}`),
    );
  });

  test("a snapshot bears its own task's name, when tasks overlap, nest or call back", async () => {
    const computer = await start({});
    const task = async () => (await computer.snapshots.create()).task;
    const viaGuest = sandboxed("default", { computer })((ask: Callback<[], string | undefined>) => ask());
    const run = (name: string) =>
      computer.task(name, async () => [
        await computer.task(`in ${name}`, task),
        await viaGuest(callback(task)),
        await keeper.task("another computer's", task),
      ]);
    expect(await Promise.all([run("a"), run("b"), task()])).toEqual([
      ["in a", "a", "a"],
      ["in b", "b", "b"],
      undefined,
    ]);
  });

  test("an automatic snapshot that fails warns, and the run goes on", async () => {
    const computers = [await start({ trigger: "run_boundaries" }), await start({ trigger: "every_action" })];
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    const folder = join(state, "snapshots");
    rmSync(folder, { recursive: true, force: true });
    writeFileSync(folder, "a file, where the folder belongs");
    try {
      for (const computer of computers)
        expect(await computer.task("t", () => output(computer, "echo done"))).toBe("done");
      expect(warn.mock.calls.map(([message]) => /\((\w+)\) was not taken/.exec(String(message))?.[1])).toEqual([
        "run_start",
        "run_end",
        "every_action",
      ]);
    } finally {
      warn.mockRestore();
      rmSync(folder);
    }
  });
});

test("the process provider refuses snapshots by name, and still runs tasks", async () => {
  await failsWith(keeper.snapshots.create(), "INVALID_ARGUMENT", '"process" provider');
  await failsWith(keeper.snapshots.restore("0123456789ab"), "INVALID_ARGUMENT", '"process" provider');
  await failsWith(processTarget.start({ snapshots: { trigger: "run_end" } }), "INVALID_ARGUMENT", '"process" provider');
  expect(await keeper.task("plain", () => 1)).toBe(1);
});
