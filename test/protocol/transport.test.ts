import { once } from "node:events";
import { connect } from "node:net";
import { Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { failsWith } from "../support/failure.js";
import { startRelay } from "../support/relay.js";
import { type StandaloneGuest, startGuest } from "../support/standalone.js";
import { targets } from "../support/targets.js";

const MIB = 1024 * 1024;
const LINK_TIMEOUT_MS = 5000;
const IDLE_LIMIT_MS = 6000;

let guest: StandaloneGuest;
const cleanups: (() => unknown)[] = [];
beforeAll(async () => {
  guest = await startGuest();
});
afterAll(async () => {
  await Promise.all(cleanups.map((cleanup) => cleanup()));
  await guest?.stop();
});

async function kept(starting: Promise<Computer>) {
  const computer = await starting;
  cleanups.push(() => computer.stop());
  return computer;
}

async function proxy(idleMs = 0) {
  const relay = await startRelay(() => guest.port, idleMs);
  cleanups.push(relay.close);
  return {
    ...relay,
    connect: (linkTimeoutMs?: number) => kept(Computer.connect({ ...guest.address, url: relay.url, linkTimeoutMs })),
  };
}

describe("a link", { concurrent: true }, () => {
  test("that is quiet for longer than a proxy's idle limit carries its call to the end", async () => {
    const between = await proxy(IDLE_LIMIT_MS);
    const computer = await between.connect();
    const idle = connect(between.port, "127.0.0.1").resume();
    const wait = sandboxed("default", { computer })(
      (ms: number) => new Promise((done) => setTimeout(done, ms, "done")),
    );
    const [result] = await Promise.all([wait(IDLE_LIMIT_MS + 2000), once(idle, "close")]);
    expect(result).toBe("done");
  });

  test("that goes silent fails its calls after linkTimeoutMs, and the next call makes a new one", async () => {
    const between = await proxy();
    const computer = await between.connect(LINK_TIMEOUT_MS);
    between.silence();
    await failsWith(computer.exec("true"), "DISCONNECTED", `silent for ${LINK_TIMEOUT_MS} ms`);
    expect((await computer.exec("echo again")).stdout).toBe("again\n");
  });

  test("that is cut in a call does not run the call twice", async () => {
    const between = await proxy();
    const computer = await between.connect();
    const running = computer.exec("echo ran >> runs; echo begun; sleep 300", { onStdout: between.cut });
    await failsWith(running, "DISCONNECTED");
    expect(await computer.files.readText("runs")).toBe("ran\n");
  });

  test("that drops fails calls while it is down, and serves new ones once it is back", async () => {
    const between = await proxy();
    const double = sandboxed("default", { computer: await between.connect() })((n: number) => n * 2);
    expect(await double(1)).toBe(2);
    between.down();
    await failsWith(double(2), "DISCONNECTED");
    await failsWith(double(3), "DISCONNECTED", "The link was lost");
    between.up();
    expect(await Promise.all([double(4), double(5)])).toEqual([8, 10]);
  });

  test("that drops in a call with retries runs it again once it is back", async () => {
    const between = await proxy();
    const computer = await between.connect();
    const hangOnce = sandboxed("default", { computer, retries: 20, onStdout: between.down }).python(`
      import os, time
      def hang_once():
          if os.path.exists("tried"):
              return "second try"
          open("tried", "w").close()
          print("begun", flush=True)
          time.sleep(300)
    `);
    const result = hangOnce();
    await expect.poll(between.refused, { timeout: 60_000 }).toBeGreaterThan(1);
    between.up();
    expect(await result).toBe("second try");
  });

  test.each(targets)("to a guest that is killed in a call fails every call, on $label", async (target) => {
    const computer = await kept(target.start());
    const other = await computer.spawn(["cat"]);
    const killGuest = sandboxed("default", { computer })(
      () => new Promise(() => process.kill(process.ppid, "SIGKILL")),
    );
    await failsWith(killGuest(), "DISCONNECTED", /killed/);
    await failsWith(other.wait(), "DISCONNECTED");
    await failsWith(computer.files.list(), "DISCONNECTED");
  });

  test.each(targets)("to a guest that freezes fails after linkTimeoutMs, on $label", async (target) => {
    const computer = await kept(target.start({ linkTimeoutMs: LINK_TIMEOUT_MS }));
    await failsWith(computer.exec("kill -STOP $PPID"), "DISCONNECTED", "silent");
  });
});

test("an oversized argument or result fails alone, and a large one arrives", async () => {
  const computer = await kept(Computer.connect(guest.address));
  const wrap = sandboxed("default", { computer });
  const length = wrap((bytes: Buffer) => bytes.length);
  const zeros = wrap((size: number) => Buffer.alloc(size));
  const small = await computer.spawn("read x");
  await Promise.all([
    failsWith(length(Buffer.alloc(385 * MIB)), "LIMIT_EXCEEDED", "384 MiB"),
    failsWith(zeros(385 * MIB), "LIMIT_EXCEEDED", "384 MiB"),
    expect(length(Buffer.alloc(64 * MIB))).resolves.toBe(64 * MIB),
    expect(length(Buffer.alloc(3))).resolves.toBe(3),
  ]);
  small.stdin.end("\n");
  expect((await small.wait()).exitCode).toBe(0);
});

test("a small request overtakes a large value that is on its way", async () => {
  const between = await proxy();
  const computer = await between.connect();
  const large = sandboxed("default", { computer })((bytes: Buffer) => bytes.length)(Buffer.alloc(256 * MIB));
  while (between.client().bytesRead < MIB) await once(between.client(), "data");
  expect(await computer.files.exists(".")).toBe(true);
  expect(between.client().bytesRead).toBeLessThan(256 * MIB);
  expect(await large).toBe(256 * MIB);
});
