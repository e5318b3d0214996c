// What only a Swarm does: placing computers, and losing nodes and hosts. The common suites cover the rest.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { Computer, type StartOptions, type SwarmOptions, sandboxed } from "sandcall";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import type { Task } from "../../host/providers/swarm/placement.js";
import { isAbandoned } from "../../host/providers/swarm/sweep.js";
import { docker } from "../support/docker-engine.js";
import { scratchFolder, standInSsh } from "../support/docker-relays.js";
import { failsWith } from "../support/failure.js";
import { isRunning } from "../support/is-running.js";
import { joinWorker, sharedSwarm, type TestSwarm, WORKER_ADDRESS, WORKER_PORT } from "../support/swarm.js";
import { hasSwarm, swarmTarget } from "../support/targets.js";

const swarm = sharedSwarm() as TestSwarm;
const noSwarm = !hasSwarm();
const CLI = "dist/cli.cjs";
const SOON = { timeout: 60_000, interval: 250 };
const [ON_MANAGER, ON_WORKER] = [["node.role==manager"], ["node.role==worker"]];
afterEach(() => void vi.unstubAllEnvs());

const optionsFor = (own: SwarmOptions, options?: StartOptions) =>
  ({ provider: "swarm", onProgress() {}, swarm: { manager: swarm.host, ...own }, ...options }) as const;
const start = (own: SwarmOptions, options?: StartOptions) => Computer.start(optionsFor(own, options));
const services = (format = "{{.Name}}") => docker(["service", "ls", "--format", format], swarm.host);
const answer = (computer: Computer) => sandboxed("default", { computer })(() => 42)();
const containersOf = ({ id }: { id: string }, engine: string) =>
  docker(["ps", "--all", "--quiet", "--filter", `label=sandcall.computer=${id}`], engine);

/** Another process, with a state folder of its own unless it is given one. */
function hostProgram(body: string, home = scratchFolder()) {
  const program = `import { Computer } from "sandcall"; const options = ${JSON.stringify(optionsFor({ constraints: ON_MANAGER }))}; ${body}`;
  const env = { ...process.env, SANDCALL_HOME: home };
  const host = spawn(process.execPath, ["--input-type=module", "-e", program], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void host.kill("SIGKILL"));
  return host;
}

describe.skipIf(noSwarm)("a service on swarm", () => {
  test("carries the reservations, limits and constraints, has no snapshots, and goes with its computer", async () => {
    const reservations = { memoryMb: 100, cpus: 0.05 };
    await using computer = await start(
      { reservations, constraints: ON_MANAGER },
      { limits: { memoryMb: 300, cpus: 0.5, pids: 99 } },
    );
    const [{ Spec }] = JSON.parse(docker(["service", "inspect", `sandcall-${computer.id}`], swarm.host));
    expect(Spec.TaskTemplate).toMatchObject({
      Resources: {
        Reservations: { MemoryBytes: 100 * 2 ** 20, NanoCPUs: 5e7 },
        Limits: { MemoryBytes: 300 * 2 ** 20, NanoCPUs: 5e8, Pids: 99 },
      },
      Placement: { Constraints: ON_MANAGER },
    });
    await failsWith(computer.snapshots.create(), "INVALID_ARGUMENT", /"swarm" provider has no snapshots/);
    await computer.stop();
    expect(services()).not.toContain(computer.id);
    expect(containersOf(computer, swarm.host)).toBe("");
  });

  test.each([
    [{ reservations: { cpus: 4096 } }, /no suitable node.*insufficient resources/],
    [{ constraints: ["node.labels.kind==absent"] }, /no suitable node.*constraints not satisfied/],
  ])("that cannot be placed (%j) gives Swarm's reason, and is removed", async (own, reason) => {
    await failsWith(start({ ...own, placementTimeoutMs: 321 }), "UNAVAILABLE", reason);
    const { stdout } = await execa({
      reject: false,
    })`docker --host ${swarm.host} service inspect ${services().split("\n")}`;
    expect(stdout).not.toContain('"sandcall.placement-timeout-ms": "321"');
  });

  test.each(["the same", "another"])(
    "whose host was killed is removed by a start with %s state folder",
    async (which) => {
      const home = scratchFolder();
      const host = hostProgram(
        `const computer = await Computer.start(options); console.log(computer.id); await computer.exec("sleep 300");`,
        home,
      );
      const id = String((await once(host.stdout, "data"))[0]).trim();
      expect(services()).toContain(id);
      host.kill("SIGKILL");
      // Another file's start may have swept it already.
      const isRunningTask = () => services("{{.Name}} {{.Replicas}}").includes(`${id} 1/1`);
      await expect.poll(isRunningTask, SOON).toBe(false);
      const next =
        which === "another"
          ? hostProgram("await (await Computer.start(options)).stop();")
          : hostProgram('await (await Computer.start({ provider: "process" })).stop();', home);
      expect(await once(next, "exit")).toEqual([0, null]);
      expect(services()).not.toContain(id);
    },
  );

  test.each<[StartOptions, RegExp]>([
    [{ name: "kept" }, /"swarm".*"name"/],
    [{ runtime: "runsc" }, /"swarm".*"runtime"/],
    [{ mounts: [{ source: "cache", target: "/cache" }] }, /"swarm".*cannot mount "cache"/],
    [{ snapshots: { trigger: "every_action" } }, /"swarm".*snapshots.trigger/],
    [{ swarm: { constraint: [] } as never }, /constraint.*constraints/],
    [{ swarm: { constraints: ["nonsense"] } }, /constraints.*kind==agents/],
    [{ provider: "process" }, /"swarm" needs provider/],
  ])("is refused for %j", (options, cause) => failsWith(swarmTarget.start(options), "INVALID_ARGUMENT", cause));
});

test("a task that was never placed is abandoned only once its host would have given up", () => {
  const task: Task = {
    ServiceID: "service",
    CreatedAt: new Date(0).toISOString(),
    Spec: { ContainerSpec: { Labels: { "sandcall.placement-timeout-ms": "600000" } } },
    DesiredState: "running",
    Status: { State: "pending", Timestamp: new Date(0).toISOString() },
  };
  expect([600_000, 700_000].map((now) => isAbandoned(task, now))).toEqual([false, true]);
  expect(isAbandoned({ ...task, Status: { ...task.Status, State: "running" } }, 700_000)).toBe(false);
});

describe.skipIf(noSwarm)("two nodes of a swarm", () => {
  let worker: Awaited<ReturnType<typeof joinWorker>>;
  beforeAll(async () => {
    worker = await joinWorker(swarm);
  });
  afterAll(() => worker?.remove());

  const engineFor: SwarmOptions["engineFor"] = ({ id }) => (id === worker.id ? worker.host : swarm.host);
  const isOnWorker = (computer: Computer) => containersOf(computer, worker.host) !== "";
  const workerState = () => docker(["node", "inspect", "--format", "{{.Status.State}}", worker.id], swarm.host);

  /** Puts an `ssh` on the PATH that reaches the worker's engine over the wire. Gives the file of its arguments. */
  function sshOverWire(): string {
    const folder = standInSsh(
      `exec nsenter --net=/run/netns/${swarm.namespace} docker --host tcp://${WORKER_ADDRESS}:${WORKER_PORT} system dial-stdio`,
    );
    vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
    return join(folder, "args");
  }

  test("a node is reached by ssh, gets the image that it lacks, and keeps no connection afterwards", async () => {
    const args = sshOverWire();
    const messages: string[] = [];
    await using computer = await start(
      { constraints: ON_WORKER },
      { onProgress: ({ message }) => messages.push(message) },
    );
    expect(await answer(computer)).toBe(42);
    expect(messages.join()).toContain("Copying the image to the node");
    expect(readFileSync(args, "utf8")).toContain(`-- ${WORKER_ADDRESS} docker system dial-stdio`);
    const connected = () => isRunning(`${WORKER_ADDRESS}:${WORKER_PORT}\0system`);
    expect(connected()).toBe(true);
    await computer.stop();
    await expect.poll(connected, SOON).toBe(false);
  });

  test("an engine that is no manager is refused, by doctor too", async () => {
    await failsWith(start({ manager: worker.host }), "UNAVAILABLE", /not a Swarm manager.*swarm init/);
    const env = { SANDCALL_PROVIDER: "swarm", DOCKER_HOST: worker.host };
    const { stdout, exitCode } = await execa({ env, reject: false })`${process.execPath} ${CLI} doctor`;
    expect([exitCode, stdout]).toEqual([1, expect.stringMatching(/NO +swarm .*not a Swarm manager/)]);
  });

  test("computers on one node or two cannot reach each other", async () => {
    const starting = [ON_MANAGER, ON_WORKER, ON_WORKER].map((constraints) => start({ constraints, engineFor }));
    const computers = await Promise.all(starting);
    onTestFinished(async () => void (await Promise.all(computers.map((each) => each.stop()))));
    expect(computers.map(isOnWorker)).toEqual([false, true, true]);
    const [, server] = computers;
    await server.exec("python3 -m http.server 8000 > /dev/null 2>&1 &");
    // A bare socket, since a worker's would ask the host's policy.
    const script =
      "import errno, socket, sys; print(errno.errorcode.get(socket.socket().connect_ex((sys.argv[1], 8000)), 'connected'))";
    const connect = async (computer: Computer, host: string) =>
      (await computer.exec(["python3", "-I", "-S", "-c", script, host])).stdout.trim();
    await expect.poll(() => connect(server, "127.0.0.1"), SOON).toBe("connected");
    for (const computer of computers) {
      expect((await computer.exec("tail -n +3 /proc/net/dev | cut -d: -f1")).stdout.trim()).toBe("lo");
      expect(await connect(computer, WORKER_ADDRESS)).toBe("ENETUNREACH");
      if (computer !== server) expect(await connect(computer, "127.0.0.1")).toBe("ECONNREFUSED");
    }
  });

  /** Breaks the worker under a pool's running calls. */
  async function expectToSurvive(own: SwarmOptions, fault: () => unknown, cause: RegExp) {
    const linkTimeoutMs = 4000;
    await expect.poll(workerState, SOON).toBe("ready");
    await using survivor = await start({ constraints: ON_MANAGER });
    // Swarm prefers the node with fewer tasks, which is the worker.
    await using pool = await Computer.pool({ ...optionsFor(own, { linkTimeoutMs }), size: 1, warm: [] });
    const victim = await pool.acquire();
    expect(isOnWorker(victim)).toBe(true);
    const [going, lost] = await Promise.all([survivor.spawn(["cat"]), victim.spawn(["cat"])]);
    const failed = failsWith(lost.wait(), "DISCONNECTED", cause);
    await fault();
    const began = performance.now();
    await failed;
    // The stated 1.2 times, two seconds to find the cause, and room for a busy machine.
    expect(performance.now() - began).toBeLessThan(1.2 * linkTimeoutMs + 2000 + 3000);
    going.stdin.end();
    expect(await going.wait()).toMatchObject({ exitCode: 0 });

    const replacement = await pool.acquire({ timeoutMs: 90_000 });
    expect(await answer(replacement)).toBe(42);
    expect(containersOf(replacement, swarm.host)).not.toBe("");
    expect(services()).not.toContain(victim.id);
    return victim;
  }

  test("a node that is cut off fails its own calls only, the pool refills, and the node cleans up on its return", async () => {
    sshOverWire();
    const victim = await expectToSurvive({}, () => worker.setWire("down"), /node .*10\.213\.0\.2/).finally(() =>
      worker.setWire("up"),
    );
    await expect.poll(() => containersOf(victim, worker.host), SOON).toBe("");
  });

  test("a node that is killed fails its own calls only, and the pool refills", async () => {
    const kill = async () => {
      // Only a new engine can end the containers that a killed one leaves.
      onTestFinished(() => worker.start());
      await worker.stop("SIGKILL");
    };
    await expectToSurvive({ engineFor }, kill, /node .*10\.213\.0\.2.*has stopped/s);
  });
});
