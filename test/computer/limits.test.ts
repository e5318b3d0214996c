import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Computer, type GuestProcess, sandboxed } from "sandcall";
import { describe, expect, onTestFinished, test } from "vitest";
import { planCgroups } from "../../host/providers/local/cgroup-plan.js";
import { failsWith } from "../support/failure.js";
import { missing } from "../support/requirements.js";
import { isolatedTargets, useComputer } from "../support/targets.js";

const limits = { memoryMb: 320, pids: 96, cpus: 1.5 };
const noCgroups = missing(process.geteuid?.() === 0, "The right to make cgroups", "run the tests as root");
const limited = isolatedTargets.filter(({ label }) => !(noCgroups && label.startsWith("local")));
const cgroupsOf = (id: string) =>
  planCgroups(`sandcall-${id}`, limits, readFileSync("/proc/self/cgroup", "utf8")).map(({ folder }) => folder);

// Every fault here stops by itself at about three times the limit, should the limit not hold.
describe.each(limited)("limits on $label", (target) => {
  const computer = useComputer(target, { limits });
  const inside = () => sandboxed("limits", { computer: computer() });
  const answers = async () => {
    expect(await inside()(() => 1)()).toBe(1);
    expect(await inside().python("def two(): return 2")()).toBe(2);
    expect((await computer().exec("echo 3 | cat")).stdout).toBe("3\n");
  };

  test("the guest can read its limits, but not raise them", async () => {
    const { stdout } = await computer().exec(
      `cd /sys/fs/cgroup; for file in pids.max pids/pids.max; do echo 999 > $file; cat $file; done
       cat cpu.max cpu/cpu.cfs_quota_us`,
    );
    expect(stdout).toMatch(/^96\n150000\b/);
  });

  test("a function past the memory limit fails alone, in either language", async () => {
    const node = inside()(() => Array.from({ length: 100 }, () => Buffer.alloc(1e7, 1)).length);
    await failsWith(node(), "OUT_OF_MEMORY", /320 MB.*Node worker.*limits\.memoryMb/);
    const python = inside().python("def fill(): return len([b'x' * 10**7 for _ in range(100)])");
    await failsWith(python(), "OUT_OF_MEMORY", /320 MB.*Python worker/);
    await answers();
  });

  test("a SIGKILL is not taken for want of memory, even after one that was", async () => {
    const kill = inside()(() => process.kill(process.pid, "SIGKILL"));
    await answers();
    expect((await computer().exec(["python3", "-c", "b'x' * 10**9"])).exitCode).toBe(137);
    await failsWith(kill(), "WORKER_CRASHED", "SIGKILL");
  });

  test("Python's MemoryError is OUT_OF_MEMORY", async () => {
    await failsWith(inside().python("def huge(): bytearray(2**60)")(), "OUT_OF_MEMORY", "MemoryError");
  });

  test("Node's heap fits the limit, so garbage is collected in time", async () => {
    const heapMb = inside()(async () => (await import("node:v8")).getHeapStatistics().heap_size_limit / 2 ** 20);
    expect(await heapMb()).toBeLessThan(limits.memoryMb - 64);
    const churn = inside()((keep: number) => {
      const kept: number[][] = [];
      for (let round = 0; round < 120; round++) kept[round % keep] = new Array(1e6).fill(round);
      return kept.length;
    });
    expect(await churn(5)).toBe(5);
    await failsWith(churn.with({ onStderr: () => {} })(120), "OUT_OF_MEMORY", "limits.memoryMb");
  });

  test("what a function left on the last pid is ended, and a small server is not", async () => {
    const server = (await computer().exec("sleep 600 >/dev/null 2>&1 & echo $!")).stdout.trim();
    const exhaust = inside().python<[], number>(`
      def exhaust():
          import subprocess
          for started in range(300):
              try:
                  subprocess.Popen(["sleep", "600"], start_new_session=True)
              except BlockingIOError:
                  return started
    `);
    expect(await exhaust()).toBeLessThan(limits.pids);
    await answers();
    expect((await computer().exec(`kill ${server}`)).exitCode).toBe(0);
  });

  test("a Node function can use up the pids too", async () => {
    const exhaust = inside()(async () => {
      const { spawn } = await import("node:child_process");
      let started = 0;
      while (started < 300 && spawn("sleep", ["600"], { stdio: "ignore" }).on("error", () => {}).pid) started++;
      return started;
    });
    expect(await exhaust()).toBeLessThan(limits.pids);
    await answers();
  });

  test("while a running command holds every pid, the server says so and can end it", async () => {
    const script = `import os, threading, time
try:
    for _ in range(300): threading.Thread(target=time.sleep, args=(600,)).start()
except RuntimeError: print("full", flush=True)`;
    const hogs: GuestProcess[] = [];
    // Each refusal but the last is avoided by ending idle workers, whose pids the next hog takes.
    const fill = async () => {
      for (let round = 0; round < 4; round++) {
        const hog = await computer().spawn(["python3", "-c", script]);
        hogs.push(hog);
        await once(hog.stdout, "data");
      }
    };
    await failsWith(fill(), "LIMIT_EXCEEDED", "limits.pids");
    await failsWith(inside()(() => 1)(), "LIMIT_EXCEEDED", "limits.pids");
    expect(await computer().files.exists("/tmp")).toBe(true);
    for (const hog of hogs) hog.kill();
    await Promise.all(hogs.map((hog) => hog.wait()));
    await answers();
  });
});

describe.skipIf(noCgroups)("the local provider", { tags: "needs-local" }, () => {
  test("queues calls that have no pids for a worker, and removes its cgroups when it stops", async () => {
    await using computer = await Computer.start({ provider: "local", limits: { ...limits, pids: 40 } });
    const slow = sandboxed("limits", { computer })((n: number) => new Promise((done) => setTimeout(done, 100, n)));
    expect(await Promise.all([1, 2, 3, 4, 5, 6].map((n) => slow(n)))).toEqual([1, 2, 3, 4, 5, 6]);
    expect(cgroupsOf(computer.id).filter((folder) => !existsSync(folder))).toEqual([]);
    await computer.stop();
    expect(cgroupsOf(computer.id).filter(existsSync)).toEqual([]);
  });

  const start = `const { Computer } = await import("sandcall");
    const computer = await Computer.start({ provider: "local", limits: ${JSON.stringify(limits)} });
    console.log(computer.id);`;

  test("sweeps the cgroups of a host that was killed", async () => {
    const host = spawn(process.execPath, ["--input-type=module", "-e", start]);
    onTestFinished(() => void host.kill("SIGKILL"));
    const cgroups = cgroupsOf(String((await once(host.stdout, "data"))[0]).trim());
    expect(cgroups.every(existsSync)).toBe(true);
    host.kill("SIGKILL");
    await once(host, "exit");
    await (await Computer.start({ provider: "process" })).stop();
    await expect.poll(() => cgroups.filter(existsSync), { timeout: 10_000 }).toEqual([]);
  });

  test("refuses limits where there are no cgroups, and says why", () => {
    const script = 'mount -t tmpfs none /sys/fs/cgroup && exec "$0" --input-type=module -e "$1"';
    const { stderr } = spawnSync("unshare", ["--mount", "sh", "-c", script, process.execPath, start]);
    expect(String(stderr)).toMatch(/cannot enforce the option "limits" here: .*controller.*"docker" provider/);
  });
});

test("too few pids for a computer are refused", async () => {
  await failsWith(Computer.start({ limits: { pids: 8 } }), "INVALID_ARGUMENT", "at least 32");
});

test("under cgroups v2, a computer goes in the nearest cgroup that hands down its controllers", () => {
  const root = mkdtempSync(join(tmpdir(), "sandcall-cgroups-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, "user/app/scope"), { recursive: true });
  writeFileSync(join(root, "user/cgroup.subtree_control"), "memory pids\n");
  writeFileSync(join(root, "user/app/cgroup.subtree_control"), "pids\n");
  const plan = (asked: object) => planCgroups("new", asked, "0::/user/app/scope\n", root);
  expect(plan({ pids: 50 })).toMatchObject([{ folder: join(root, "user/app/new"), settings: [["pids.max", 50]] }]);
  expect(plan({ pids: 50, memoryMb: 1 })).toMatchObject([{ folder: join(root, "user/new") }]);
  expect(() => plan({ cpus: 1 })).toThrow("(cpu)");
});
