import { execFile, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { Computer, sandboxed } from "sandcall";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { failsWith } from "../support/failure.js";
import { isRunning } from "../support/is-running.js";
import { wheel } from "../support/packages.js";
import { isolatedTargets, keepingTargets, processTarget } from "../support/targets.js";

let state: string;
beforeEach(() => {
  state = mkdtempSync(join(tmpdir(), "sandcall-lifetime-"));
  vi.stubEnv("SANDCALL_HOME", state);
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(state, { recursive: true, force: true });
});

const folders = (kind: string) => (existsSync(join(state, kind)) ? readdirSync(join(state, kind)) : []);
const leftovers = () => ["computers", "temporary", "locks"].flatMap(folders);
/** A number of seconds that also tells one `sleep` from every other on the machine. */
const newMarker = () => `300.${randomInt(1e9, 1e10)}`;
const detachedSleep = (marker: string) => `setsid sleep ${marker} > /dev/null 2>&1 &`;
const sleeping = (marker: string) => expect.poll(() => isRunning(`sleep\0${marker}`), { timeout: 30_000 });

function hostProgram(body: string) {
  return ["--input-type=module", "-e", `import { Computer, sandboxed, setDefaultComputer } from "sandcall";\n${body}`];
}

/** Runs a program to its own exit, and parses what it printed. */
async function runHost(body: string) {
  return JSON.parse((await promisify(execFile)(process.execPath, hostProgram(body), { timeout: 100_000 })).stdout);
}

/** Another process that starts a computer and runs `line` in it. Resolves with a way to SIGKILL that process. */
async function otherHost(options: object, line: string) {
  const body = `await (await Computer.start(${JSON.stringify(options)})).exec(${JSON.stringify(line)}); console.log();`;
  const host = spawn(process.execPath, hostProgram(body), { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(host, "exit");
  const kill = async () => {
    host.kill("SIGKILL");
    await exited;
  };
  onTestFinished(kill);
  await once(host.stdout, "data");
  return kill;
}

describe.each([...keepingTargets, processTarget])("a named computer on $label", (target) => {
  test("keeps its id, provider, files and environments until it is destroyed", async () => {
    const first = await target.start({ name: "work" });
    const { fileName, bytes } = wheel("keptpackage", "1.0.0");
    await first.files.write(fileName, bytes);
    await first.venvInstall("data", [(await first.files.stat(fileName)).path]);
    await first.stop();

    const second = await Computer.start({ name: "work" });
    expect([second.id, second.provider]).toEqual([first.id, first.provider]);
    expect(await second.files.read(fileName)).toEqual(bytes);
    const value = sandboxed("data", { computer: second }).python(`
      def value():
          import keptpackage
          return keptpackage.value`);
    expect(await value()).toBe("1.0.0");
    await second.destroy();
    expect(leftovers()).toEqual([]);
  });
});

describe("a name", () => {
  const named = { name: "work", provider: "process" } as const;

  test("has one user at a time, and is free again, with its files, once that user is killed", async () => {
    const kill = await otherHost(named, "echo kept > note");
    await failsWith(Computer.start(named), "UNAVAILABLE", /already running.*connect/);
    await failsWith(Computer.remove("work"), "UNAVAILABLE", "running");
    expect(await Computer.list()).toMatchObject([{ name: "work", running: true }]);
    await kill();
    const computer = await Computer.start(named);
    expect(await computer.files.readText("note")).toBe("kept\n");
    await computer.destroy();
  });

  test("goes to exactly one of several that start it at once", async () => {
    const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => Computer.start(named)));
    const winners = outcomes.flatMap((outcome) => (outcome.status === "fulfilled" ? [outcome.value] : []));
    await Promise.all(winners.map((winner) => winner.destroy()));
    expect(winners).toHaveLength(1);
  });

  test("is listed, keeps its provider, and can be removed", async () => {
    expect(await Computer.list()).toEqual([]);
    const computer = await Computer.start(named);
    await computer.stop();
    await failsWith(Computer.start({ ...named, provider: "local" }), "INVALID_ARGUMENT", '"process"');
    await failsWith(Computer.start({ ...named, image: "any" }), "INVALID_ARGUMENT", "image");
    expect(await Computer.list()).toEqual([{ ...named, id: computer.id, running: false, createdAt: expect.any(Date) }]);
    await Computer.remove("work");
    await failsWith(Computer.remove("work"), "NOT_FOUND", "work");
    expect(leftovers()).toEqual([]);
  });

  test("is not destroyed through the computer that had it before", async () => {
    const old = await Computer.start(named);
    await old.destroy();
    const current = await Computer.start(named);
    await old.destroy();
    await current.stop();
    await old.destroy();
    expect(folders("computers")).toEqual(["work"]);
    await current.destroy();
    expect(leftovers()).toEqual([]);
  });

  test.each([
    ["{", "damaged"],
    ['{"format":99}', "later sandcall"],
  ])("whose record reads %s is explained, and kept until it is removed", async (record, cause) => {
    await (await Computer.start(named)).stop();
    writeFileSync(join(state, "computers/work/computer.json"), record);
    await failsWith(Computer.start(named), "UNAVAILABLE", cause);
    expect(await Computer.list()).toEqual([{ name: "work", running: false, error: expect.stringContaining(cause) }]);
    await Computer.remove("work");
  });
});

describe.each([...isolatedTargets, processTarget])("an unnamed computer on $label", (target) => {
  test("leaves no process and no files, after stop or after its host is killed", async () => {
    const [stopped, killed] = [newMarker(), newMarker()];
    const computer = await target.start();
    await computer.exec(`mkdir -p locked/in; chmod 0 locked; ${detachedSleep(stopped)}`);
    const kill = await otherHost({ provider: computer.provider, ...target.options }, detachedSleep(killed));
    await sleeping(stopped).toBe(true);
    await sleeping(killed).toBe(true);

    const open = failsWith(computer.exec("sleep 300"), "DISCONNECTED", "stopped");
    await Promise.all([computer.stop(), computer.stop(), open]);
    expect(isRunning(stopped)).toBe(false);
    expect(folders("temporary")).toHaveLength(1);

    await kill();
    await sleeping(killed).toBe(false);
    await expect.poll(() => isRunning(state), { timeout: 30_000 }).toBe(false);
    await (await target.start())[Symbol.asyncDispose]();
    expect(leftovers()).toEqual([]);
  });
});

describe("the default computer", () => {
  const prelude = `
    const who = sandboxed()(() => process.env.WHO ?? "automatic");
    const ask = (options = {}) => who.with(options)().catch((error) => error.code + ": " + error.message);
    const start = (WHO) => Computer.start({ provider: "process", env: { WHO } });`;

  test("is the option, else the one chosen, else the only one running", async () => {
    const answers = await runHost(`${prelude}
      const starting = start("a");
      const answers = [await ask()];
      const [a, b] = [await starting, await start("b")];
      answers.push(await ask());
      setDefaultComputer(b);
      answers.push(await ask(), await ask({ computer: a }));
      setDefaultComputer(undefined);
      await a.stop();
      answers.push(await ask());
      await b.stop();
      console.log(JSON.stringify([...answers, await ask()]));`);
    const refusal = (cause: string) => expect.stringMatching(`^INVALID_ARGUMENT: ${cause}.*setDefaultComputer`);
    expect(answers).toEqual(["a", refusal("2 computers"), "b", "a", "b", refusal("No computer")]);
  });

  test("is started once if there never was one, lets the program exit, and leaves nothing", {
    tags: "needs-local",
  }, async () => {
    const answers = await runHost(`${prelude}
      const answers = await Promise.all([ask(), ask()]);
      const { readdirSync } = await import("node:fs");
      console.log(JSON.stringify([...answers, readdirSync(process.env.SANDCALL_HOME + "/temporary").length]));`);
    expect(answers).toEqual(["automatic", "automatic", 1]);
    expect(leftovers()).toEqual([]);
  });
});

test.each([
  [{ netwrok: "open" }, /netwrok.*network/],
  [{ limits: { memory: 5 } }, /memory/],
  [{ provider: "cloud" }, /provider/],
  [{ name: "../up" }, /not a name/],
  [{ name: "new", provider: "process", network: "none" }, /network/],
  [{ name: "new", provider: "process", limits: { memoryMb: 64 } }, /limits/],
])("start refuses %j, and leaves nothing", async (options, cause) => {
  await failsWith(Computer.start(options as never), "INVALID_ARGUMENT", cause);
  expect(leftovers()).toEqual([]);
});
