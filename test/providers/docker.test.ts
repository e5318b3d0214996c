import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chownSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Computer, type StartOptions, sandboxed } from "sandcall";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually, recorder } from "../support/calls.js";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { scratchFolder } from "../support/docker-relays.js";
import { failsWith } from "../support/failure.js";
import { isRoot, missing } from "../support/requirements.js";
import { dockerTarget, hasDocker, useComputer } from "../support/targets.js";

const unique = () => `test-${randomUUID()}`;
const containers = (label: string) => docker(["ps", "-aq", "--no-trunc", "--filter", `label=sandcall.${label}`]);
const containerOf = ({ id }: { id: string }) => containers(`computer=${id}`);
const volumes = (name: string) => docker(["volume", "ls", "-q", "--filter", `name=${name}`]);
const sh = async (computer: Computer, line: string) => (await computer.exec(`exec 2>&1; ${line}`)).stdout.trim();
afterEach(() => void vi.unstubAllEnvs());

async function start(options?: StartOptions) {
  const computer = await dockerTarget.start(options);
  onTestFinished(() => computer.destroy());
  return computer;
}

/** The base image with some more lines of Dockerfile. */
function imageWith(...lines: string[]) {
  const name = unique();
  const input = [`FROM ${BASE_IMAGE}`, `LABEL test=${name}`, ...lines].join("\n");
  execFileSync("docker", ["build", "-q", "--force-rm", "--network=none", "-t", name, "-"], { input, stdio: "pipe" });
  onTestFinished(() => void docker(["rmi", "-f", name]));
  return name;
}

function volumeName() {
  const name = unique();
  onTestFinished(() => void docker(["volume", "rm", "-f", name]));
  return name;
}

describe.skipIf(!hasDocker)("a container", () => {
  const secret = randomUUID();
  const computer = useComputer(dockerTarget, { env: { SECRET: secret } });
  const inspect = () => JSON.parse(docker(["inspect", containerOf(computer())]))[0];

  test("has safe defaults, no port and no shared folder", async () => {
    const { HostConfig, Config, Mounts } = inspect();
    expect(HostConfig).toMatchObject({
      NetworkMode: "none",
      CapDrop: ["ALL"],
      SecurityOpt: ["no-new-privileges"],
      Init: true,
      Memory: 4096 * 2 ** 20,
      PidsLimit: 2048,
      LogConfig: { Type: "none" },
    });
    expect([Mounts, HostConfig.PortBindings ?? {}]).toEqual([[], {}]);
    expect(Config.Labels).toMatchObject({ "sandcall.managed": "true", "sandcall.computer": computer().id });
    expect(await sh(computer(), "id -u; id -un; df -m --output=size /dev/shm")).toMatch(/^1000\nsandcall\n.*\s1024$/s);
    expect(await sh(computer(), "touch /opt/sandcall/guest.cjs")).toContain("Permission denied");
  });

  test("gets env without its configuration showing it", async () => {
    expect(await sh(computer(), "echo $SECRET")).toBe(secret);
    expect(JSON.stringify(inspect())).not.toContain(secret);
  });

  test("keeps fast alternating output apart, with nothing added", async () => {
    const seen = recorder();
    // The third write goes to the container's own error stream, which shares a connection with the protocol.
    const line = 'for i in $(seq 5000); do echo "o$i"; echo "e$i" >&2; echo noise > /proc/$PPID/fd/2; done';
    await computer().exec(line, seen.options);
    const lines = (prefix: string) => Array.from({ length: 5000 }, (_, index) => `${prefix}${index + 1}\n`).join("");
    expect([seen.stdout, seen.stderr]).toEqual([lines("o"), lines("e")]);
  });

  test("that is killed from outside says so", async () => {
    const other = await start();
    const running = await other.spawn(["cat"]);
    docker(["kill", containerOf(other)]);
    await failsWith(running.wait(), "DISCONNECTED", "stopped from outside");
  });
});

describe.skipIf(!hasDocker)("users and mounts", () => {
  test("ids get an account and a home, and own what they write to a bind mount", async ({ skip }) => {
    skip(missing(isRoot, "The right to chown", "run the tests as root"));
    const source = scratchFolder();
    chownSync(source, 4321, 4322);
    const computer = await start({ user: "4321:4322", mounts: [{ source, target: "/data" }] });
    expect(await sh(computer, "touch ~/own /data/made; id -un")).toBe("user4321");
    expect(statSync(join(source, "made"))).toMatchObject({ uid: 4321, gid: 4322 });
  });

  test("the image's own user is kept, and one that it lacks is refused", async () => {
    const image = imageWith("USER daemon");
    expect(await sh(await start({ image }), "touch ~/own; id -un")).toBe("daemon");
    await failsWith(start({ image, user: "absent" }), "INVALID_ARGUMENT", 'no user "absent"');
  });

  test("a named volume is made, labelled and writable, and outlives its computer", async () => {
    const source = volumeName();
    const first = await start({ mounts: [{ source, target: "/data" }] });
    await first.files.write("/data/note", "kept");
    await first.destroy();
    expect(docker(["volume", "inspect", "-f", "{{.Labels}}", source])).toContain("sandcall.managed");
    const second = await start({ mounts: [{ source, target: "/data", readOnly: true }] });
    expect(await sh(second, "cat /data/note; touch /data/note")).toMatch(/^kept.*Read-only/);
  });
});

describe.skipIf(!hasDocker)("a named computer", () => {
  test("restarts with its files, gets this release's guest, and takes new settings", async () => {
    const name = unique();
    const first = await start({ name });
    await sh(first, "echo home > ~/note; echo tmp > /var/tmp/note");
    await first.stop();
    const container = containerOf(first);
    const oldGuest = join(scratchFolder(), "guest.cjs");
    writeFileSync(oldGuest, "process.exit(9)");
    docker(["cp", oldGuest, `${container}:/opt/sandcall/`]);

    const second = await start({ name });
    expect(await sh(second, "cat ~/note /var/tmp/note")).toBe("home\ntmp");
    expect(containerOf(second)).toBe(container);
    await second.stop();

    await failsWith(start({ name, image: BASE_IMAGE }), "INVALID_ARGUMENT", "was made with image");
    await failsWith(start({ name, runtime: "absent" }), "INVALID_ARGUMENT", /runtime.*absent/);
    const third = await start({ name, mounts: [{ source: oldGuest, target: "/new" }] });
    expect(await sh(third, "cat ~/note /var/tmp/note /new")).toBe("home\ntmp\nprocess.exit(9)");
    expect(containerOf(third)).toMatch(/^\w+$/);
    const images = () => docker(["images", "-aq", "--filter", `label=sandcall.computer=${first.id}`]);
    expect(images()).not.toBe("");
    await third.destroy();
    expect([containerOf(first), images()]).toEqual(["", ""]);
  });

  test("whose container was removed says what to do", async () => {
    const name = unique();
    const computer = await start({ name });
    await computer.stop();
    docker(["rm", containerOf(computer)]);
    await failsWith(start({ name }), "NOT_FOUND", "Computer.remove");
  });
});

describe.skipIf(!hasDocker)("cleaning up", () => {
  test("a killed host's unnamed container removes itself, and its named one stops", async () => {
    const name = unique();
    vi.stubEnv("SANDCALL_HOME", scratchFolder());
    const program = `import { Computer } from "sandcall";
      const [{ id }] = await Promise.all([undefined, "${name}"].map((name) => Computer.start({ provider: "docker", name })));
      console.log(id);`;
    const host = spawn(process.execPath, ["--input-type=module", "-e", program], { stdio: ["ignore", "pipe", 2] });
    onTestFinished(() => void host.kill("SIGKILL"));
    const id = String(await once(host.stdout!, "data")).trim();
    expect(containerOf({ id })).not.toBe("");
    host.kill("SIGKILL");
    await eventually(() => containerOf({ id })).toBe("");
    await eventually(() => docker(["inspect", "-f", "{{.State.Status}}", containers(`name=${name}`)])).toBe("exited");
    await Computer.remove(name);
    expect(containers(`name=${name}`)).toBe("");
  });

  test("a computer that started itself lets the program exit, and goes with it", async () => {
    const program = `import { sandboxed } from "sandcall";
      import { readdirSync } from "node:fs";
      const docker = await sandboxed()(async () => (await import("node:fs")).existsSync("/.dockerenv"))();
      console.log(docker, ...readdirSync(process.env.SANDCALL_HOME + "/temporary"));`;
    const env = { ...process.env, SANDCALL_PROVIDER: "docker", SANDCALL_HOME: scratchFolder() };
    const options = { env, encoding: "utf8", timeout: 100_000 } as const;
    const printed = execFileSync(process.execPath, ["--input-type=module", "-e", program], options);
    expect(printed).toMatch(/^true \w+\n$/);
    await eventually(() => containerOf({ id: printed.slice("true ".length).trim() })).toBe("");
  });

  const withOldNode = () =>
    imageWith(
      `RUN echo 'Object.defineProperty(process.versions, "node", { value: "18.19.0" })' > /old.cjs`,
      "ENV NODE_OPTIONS=--require=/old.cjs",
    );
  test.each([
    ["no Node", () => ({ image: imageWith("ENV PATH=/usr/bin:/bin") }), "UNAVAILABLE", /has no Node.*Node 20/],
    ["an old Node", () => ({ image: withOldNode() }), "UNAVAILABLE", /has Node 18.19.0.*Node 20/],
    ["a Node that fails", () => ({ image: imageWith("ENV NODE_OPTIONS=--bad") }), "UNAVAILABLE", /output:\n.*--bad/],
    ["an unknown runtime", () => ({ runtime: "absent" }), "INVALID_ARGUMENT", /runtime.*absent/],
    ["a missing source", () => ({ mounts: [{ source: "./absent", target: "/a" }] }), "NOT_FOUND", /absent/],
    ["a mount over the guest", () => ({ mounts: [{ source: ".", target: "/opt" }] }), "INVALID_ARGUMENT", /\/opt/],
  ] as const)("a start with %s says so, and leaves nothing", async (_what, options, code, message) => {
    const [name, source, state] = [unique(), volumeName(), scratchFolder()];
    vi.stubEnv("SANDCALL_HOME", state);
    await failsWith(start({ name, mounts: [{ source, target: "/data" }], ...options() } as never), code, message);
    expect([containers(`name=${name}`), volumes(source)]).toEqual(["", ""]);
    expect(readdirSync(state, { recursive: true }).filter((path) => path.includes("/"))).toEqual([]);
  });
});

test.skipIf(!hasDocker)("an image without Python runs TypeScript, and says what Python needs", async () => {
  const wrap = sandboxed("default", { computer: await start({ image: BASE_IMAGE }) });
  expect(await wrap(() => process.getuid?.())()).toBe(1000);
  await failsWith(wrap.python("def one(): return 1")(), "UNAVAILABLE", /no Python.*image/);
});
