// @module-tag needs-local
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { Computer, callback, type MapProgress, type Pool, type PoolOptions, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { failsWith } from "../support/failure.js";
import { processesOf } from "../support/processes-of.js";
import { dockerTarget, targets } from "../support/targets.js";

async function open(options: Partial<PoolOptions> = {}) {
  const pool = await Computer.pool({ provider: "local", size: 1, warm: [], ...options });
  onTestFinished(() => pool.close());
  return pool;
}

async function kill(computer: Computer) {
  for (const pid of await processesOf(computer)) {
    try {
      process.kill(pid, "SIGKILL");
    } catch {
      // It ended with its namespace.
    }
  }
}

const until = (read: () => unknown) => expect.poll(read, { timeout: 60_000, interval: 10 });
const isGone = (computer: Computer) => failsWith(computer.exec("true"), "DISCONNECTED");
const summary = (outcomes: PromiseSettledResult<unknown>[]) =>
  outcomes.map((outcome) => (outcome.status === "fulfilled" ? outcome.value : outcome.reason.code));
const double = sandboxed()((n: number) => n * 2);

describe("a pool", () => {
  test.each(["local", "process", ...(targets.includes(dockerTarget) ? ["docker"] : [])] as (
    | "local"
    | "process"
    | "docker"
  )[])("on %s hands over a prepared computer, and replaces it with a clean one", async (provider) => {
    const pool = await open({ provider, env: { WHO: "pool" }, setup: (made) => made.exec("echo $WHO >>log") });
    expect(pool.stats()).toEqual({ ready: 1, inUse: 0, starting: 0, waiting: 0 });
    const first = await pool.acquire();
    expect(first.provider).toBe(provider);
    await first.exec("echo used >>log");
    await first.stop();
    const second = await pool.acquire();
    expect(second.id).not.toBe(first.id);
    expect(await second.files.readText("log")).toBe("pool\n");
    expect(await double.with({ computer: second })(2)).toBe(4);
    await isGone(first);
  });

  test("starts from a snapshot, and keeps a computer that its user restores", async () => {
    await using origin = await Computer.start({ provider: "local" });
    await origin.files.write("log", "origin\n");
    const { id } = await origin.snapshots.create();
    const pool = await open({ provider: undefined, snapshot: id, setup: (made) => made.exec("echo setup >>log") });
    const computer = await pool.acquire();
    expect(await computer.files.readText("log")).toBe("origin\nsetup\n");
    await computer.snapshots.restore(id);
    expect(await computer.files.readText("log")).toBe("origin\n");
    expect(pool.stats()).toMatchObject({ inUse: 1, starting: 0 });
    await pool.close();
    await origin.snapshots.delete(id);
  });

  test.each([
    ["default", undefined],
    ["named", (["node", "python"] as const).map((language) => ({ env: "named", language }))],
  ])("has workers of both languages running in the %s environment", async (env, warm) => {
    const computer = await (await open({ warm, env: { NO_SPARE_WORKER: "1" } })).acquire();
    const before = (await computer.files.list("/proc")).map(({ name }) => Number(name));
    expect(before).toContain(await sandboxed(env, { computer })(() => process.pid)());
    expect(before).toContain(await sandboxed(env, { computer }).python("import os\ndef pid(): return os.getpid()")());
  });

  test("grows to max, then serves waiters in turn, but for those that time out or abort", async () => {
    const pool = await open({ max: 2 });
    const [one, two] = await Promise.all([pool.acquire(), pool.acquire()]);
    const controller = new AbortController();
    const aborted = pool.acquire({ signal: controller.signal });
    const [next, last] = [pool.acquire(), pool.acquire()];
    await failsWith(pool.acquire({ timeoutMs: 20 }), "TIMEOUT", "2 of at most 2");
    controller.abort();
    await failsWith(aborted, "ABORTED");
    await failsWith(pool.acquire({ signal: controller.signal }), "ABORTED");
    expect(pool.stats()).toEqual({ ready: 0, inUse: 2, starting: 0, waiting: 2 });

    await one.stop();
    const third = await next;
    expect(pool.stats()).toEqual({ ready: 0, inUse: 2, starting: 0, waiting: 1 });

    await Promise.all([failsWith(last, "UNAVAILABLE", "closed"), pool.close(), pool.close()]);
    await Promise.all([isGone(two), isGone(third), failsWith(pool.acquire(), "UNAVAILABLE", "closed")]);
  });

  test("replaces a computer that dies, whether ready or in use", async () => {
    const made: Computer[] = [];
    const pool = await open({ setup: (computer) => made.push(computer) });
    await kill(made[0]!);
    await until(() => made.length).toBe(2);
    const held = await pool.acquire();
    expect(held).toBe(made[1]);
    await kill(held);
    expect((await (await pool.acquire()).exec("echo alive")).stdout).toBe("alive\n");
  });

  test.each([
    [{ size: 0 }, "size"],
    [{ size: undefined }, "size"],
    [{ size: 2, max: 1 }, "max"],
    [{ name: "work" }, "name"],
    [{ provider: "process", network: "none" }, "network"],
  ])("refuses %o", (options, cause) => failsWith(open(options as PoolOptions), "INVALID_ARGUMENT", cause));
});

describe("a failing start", () => {
  test("fails Computer.pool and leaves no computer, though another's setup never returns", async () => {
    const made: Computer[] = [];
    const setup = (computer: Computer) =>
      made.push(computer) === 1 ? new Promise(() => {}) : Promise.reject(new Error("no data"));
    await expect(open({ size: 2, setup })).rejects.toThrow("no data");
    expect(made).toHaveLength(2);
    await Promise.all(made.map(isGone));
  });

  test("is what a missing snapshot gives, and a setup that stops its computer", async () => {
    await failsWith(open({ snapshot: "0123456789abcdef" }), "NOT_FOUND");
    await failsWith(open({ setup: (computer) => computer.stop() }), "DISCONNECTED", "setup");
  });

  test("of setup reaches a waiter who holds another computer, and the pool recovers", async () => {
    let isBroken = false;
    const pool = await open({ max: 2, setup: () => isBroken && Promise.reject(new Error("no data")) });
    isBroken = true;
    await pool.acquire();
    await expect(pool.acquire()).rejects.toThrow("no data");
    isBroken = false;
    expect((await (await pool.acquire()).exec("true")).exitCode).toBe(0);
  });

  test("is named in a timeout, and reaches waiters once no computer is left to make room", async () => {
    const source = mkdtempSync(join(tmpdir(), "sandcall-pool-"));
    const pool = await open({ max: 2, mounts: [{ source, target: "/data" }] });
    rmSync(source, { recursive: true });
    const held = await pool.acquire();
    await until(() => pool.acquire({ timeoutMs: 20 }).catch((error) => `${error.code} ${error.message}`)).toMatch(
      new RegExp(`^TIMEOUT .*last start failed.*${source}`),
    );
    await held.stop();
    await expect(pool.acquire()).rejects.toThrow(source);
  });
});

describe("a program", () => {
  const run = (body: string) =>
    execa("node", ["--input-type=module", "-e", `import { Computer, sandboxed } from "sandcall"; ${body}`], {
      env: { SANDCALL_PROVIDER: "local" },
      timeout: 60_000,
    });

  test("never gets a pool's computer as its default, and ends once it has closed the pool", async () => {
    const { stdout } = await run(`
      const pool = await Computer.pool({ size: 1, warm: [], env: { WHO: "pool" } });
      await pool.acquire();
      const who = sandboxed()(() => process.env.WHO ?? "automatic");
      console.log(await who());
      const own = await Computer.start({ env: { WHO: "own" } });
      console.log(await who());
      await Promise.all([own.stop(), pool.close()]);`);
    expect(stdout).toBe("automatic\nown");
  });

  test.each(["start()", "pool({ size: 1, warm: [] })"])("is kept alive by an open Computer.%s", async (opening) => {
    // A timer that is unref'd fires only if something else keeps the program alive.
    const program = run(`
      const opened = await Computer.${opening};
      setTimeout(() => { console.log("alive"); opened[Symbol.asyncDispose](); }, 300).unref();`);
    expect((await program).stdout).toBe("alive");
  });
});

describe("pool.map", () => {
  let pool: Pool;
  const members = new Map<string, Computer>();
  beforeAll(async () => {
    const setup = (computer: Computer) => members.set(computer.id, computer) && computer.files.write("id", computer.id);
    pool = await Computer.pool({ provider: "local", size: 2, warm: [], setup });
  });
  afterAll(() => pool?.close());

  /** Calls `work` on the host with the id of the computer that it runs in. */
  const visit = sandboxed()(async (work: (id: string) => unknown) =>
    work((await import("node:fs")).readFileSync("id", "utf8")),
  );
  const whichComputer = callback((id: string) => id);

  test("keeps the inputs' order, with progress, and a result or an error for each", async () => {
    const progress: MapProgress[] = [];
    const othersDone = new AbortController();
    const slow = once(othersDone.signal, "abort");
    const inputs = [() => slow.then(() => "slow"), () => Promise.reject(new Error("bad input")), () => "quick"];
    const outcomes = await pool.map(visit, inputs.map(callback), {
      onProgress: (event) => progress.push(event) === 2 && othersDone.abort(),
    });
    expect(summary(outcomes)).toEqual(["slow", "REMOTE_ERROR", "quick"]);
    expect(progress).toEqual([1, 2, 0].map((index, at) => ({ index, done: at + 1, failed: 1, total: 3 })));
  });

  test("runs Python, and takes any iterable", async () => {
    const label = sandboxed().python<[number], string>("def label(n): return f'#{n}'");
    const outcomes = await pool.map(label, new Set([1, 2, 3]));
    expect(summary(outcomes)).toEqual(["#1", "#2", "#3"]);
    expect(await pool.map(double, [])).toEqual([]);
  });

  test("uses no more computers than concurrency, none that was used before, and one for each input if fresh", async () => {
    const inputs = [whichComputer, whichComputer];
    const shared = summary(await pool.map(visit, inputs, { concurrency: 1 }));
    const fresh = summary(await pool.map(visit, inputs, { concurrency: 1, fresh: true }));
    expect(shared[0]).toBe(shared[1]);
    expect(new Set([...shared, ...fresh].filter((id) => members.has(id))).size).toBe(3);
  });

  test.each([
    ["the option", visit, { retries: 1 }, "done", 2],
    ["the function", visit.with({ retries: 1 }), {}, "done", 2],
    ["neither", visit, {}, "DISCONNECTED", 1],
  ])("retries lost work on another computer as %s allows", async (_, fn, options, outcome, tries) => {
    const ids = new Set<string>();
    const dieOnce = callback(async (id: string) => {
      if (ids.add(id).size > 1) return "done";
      await kill(members.get(id)!);
      return new Promise(() => {});
    });
    const outcomes = await pool.map(fn, [dieOnce, callback(() => "next")], { concurrency: 1, ...options });
    expect(summary(outcomes)).toEqual([outcome, "next"]);
    expect(ids.size).toBe(tries);
  });

  test("gives up on a crash after its retries, and never repeats what threw", async () => {
    let output = "";
    const fail = sandboxed("default", { retries: 1, onStdout: (text) => (output += text) })(async (how: string) => {
      await new Promise((written) => process.stdout.write(`${how} `, written));
      if (how === "crash") process.exit(1);
      throw new Error(how);
    });
    const outcomes = await pool.map(fail, ["crash", "throw"], { concurrency: 1 });
    expect(summary(outcomes)).toEqual(["WORKER_CRASHED", "REMOTE_ERROR"]);
    expect(output).toBe("crash crash throw ");
  });

  test("keeps what finished before an abort, and gives its computers up", async () => {
    const controller = new AbortController();
    const inputs = [() => "done", () => new Promise(() => controller.abort()), () => "never"].map(callback);
    const outcomes = await pool.map(visit, inputs, { concurrency: 1, signal: controller.signal });
    expect(summary(outcomes)).toEqual(["done", "ABORTED", "ABORTED"]);
    await until(() => pool.stats()).toEqual({ ready: 2, inUse: 0, starting: 0, waiting: 0 });
  });

  test("finishes on the computers that are free, and passes on what onProgress throws", async () => {
    await using _held = await pool.acquire();
    expect(summary(await pool.map(double, [1, 2, 3]))).toEqual([2, 4, 6]);
    const onProgress = () => {
      throw new Error("listener");
    };
    await expect(pool.map(double, [1, 2], { onProgress })).rejects.toThrow("listener");
  });

  test("refuses a plain function, inputs that are no list, and a bad option", async () => {
    await failsWith(pool.map((async () => 1) as never, [1]), "INVALID_ARGUMENT", "sandboxed()");
    await failsWith(pool.map(double, 3 as never), "INVALID_ARGUMENT", "inputs");
    await failsWith(pool.map(double, [1], { concurrency: 0 }), "INVALID_ARGUMENT", "concurrency");
  });

  test("ends when its pool is closed", async () => {
    const closing = await open({ setup: (computer) => computer.files.write("id", "") });
    const inputs = [callback(() => closing.close()), whichComputer];
    expect(summary(await closing.map(visit, inputs))).toEqual(["DISCONNECTED", "UNAVAILABLE"]);
  });
});
