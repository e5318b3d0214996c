import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Computer, type StartOptions, sandboxed } from "sandcall";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { scratchFolder } from "../support/docker-relays.js";
import { failsWith } from "../support/failure.js";
import { dockerTarget, engineName, hasDocker } from "../support/targets.js";

const unique = () => `test-${randomUUID()}`;
const lines = (...args: string[]) => docker(args).split("\n").filter(Boolean);
const named = (kind: string[], name: string) => lines(...kind, "-q", "--filter", `label=sandcall.name=${name}`);
const imagesOf = (id: string) => lines("images", "-aq", "--filter", `label=sandcall.snapshot=${id}`);
const inspect = (what: string) => JSON.parse(docker(["inspect", what]))[0];
const layersOf = (name: string) => inspect(inspect(named(["ps"], name)[0]!).Image).RootFS.Layers.length;
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 20 });
const asRoot = (volume: string, line: string) =>
  docker(["run", "--rm", "--network=none", "-v", `${volume}:/data`, BASE_IMAGE, "sh", "-ec", line]).trim();
const LISTING = "find /data -printf '%p %y %m %U:%G %n %l\\n' | sort; cat /data/file";

let state: string;
const contentsOf = (id: string, file: string) => join(state, "snapshots", id, "docker", file);

async function sh(computer: Computer, line: string) {
  const { stdout, stderr, exitCode } = await computer.exec(line);
  expect(exitCode, stderr).toBe(0);
  return stdout.trim();
}

function kept(computer: Computer) {
  onTestFinished(() => computer.destroy());
  return computer;
}
const start = async (options?: StartOptions) => kept(await dockerTarget.start(options));

function volume() {
  const source = unique();
  onTestFinished(() => void docker(["volume", "rm", "-f", source]));
  return { source, target: "/data" };
}

function imageWith(instructions: string) {
  const name = unique();
  const input = `FROM ${BASE_IMAGE}\nLABEL test=${name}\n${instructions}`;
  execFileSync("docker", ["build", "-q", "--force-rm", "--network=none", "-t", name, "-"], { input, stdio: "pipe" });
  onTestFinished(() => void docker(["rmi", "-f", name]));
  return name;
}

/** Runs `body` with a `computer` in another process, and gives that process's exit signal. */
async function inHost(options: StartOptions, body: string) {
  const program = `import { Computer } from "sandcall"; import { createRequire } from "node:module";
    const { Container } = createRequire(process.cwd() + "/")("dockerode");
    const dieAfter = (method, when = () => true) => {
      const real = Container.prototype[method];
      Container.prototype[method] = async function (...args) {
        const result = await real.apply(this, args);
        return (await when(this)) ? process.kill(process.pid, "SIGKILL") : result;
      };
    };
    const computer = await Computer.start(${JSON.stringify({ provider: "docker", ...options })}); ${body}`;
  const host = spawn(process.execPath, ["--input-type=module", "-e", program], { stdio: "inherit" });
  return (await once(host, "exit"))[1];
}

describe.skipIf(!hasDocker)("snapshots on Docker", { timeout: 180_000 }, () => {
  beforeEach(() => {
    state = scratchFolder();
    vi.stubEnv("SANDCALL_HOME", state);
    onTestFinished(() => {
      const folder = join(state, "snapshots");
      for (const id of existsSync(folder) ? readdirSync(folder) : []) {
        for (const tag of lines("images", "--format={{.Repository}}:{{.Tag}}", `sandcall-snapshot:${id}*`))
          docker(["rmi", tag]);
      }
      vi.unstubAllEnvs();
    });
  });

  test("a restore puts the user's volume back, with owners, modes and links", async () => {
    const [mount, readOnly, secret, name] = [
      volume(),
      { ...volume(), target: "/in", readOnly: true },
      unique(),
      unique(),
    ];
    const outside = scratchFolder();
    writeFileSync(join(outside, "mine"), "mine");
    const computer = await start({ name, mounts: [mount, readOnly], env: { SECRET: secret } });
    await sh(computer, `echo old >~/file; cd /data; echo old >file; ln file hard; ln -s ${outside} out; ln -s /in in`);
    asRoot(
      mount.source,
      "cd /data; mkdir -m 2751 'a\nb'; touch ./-x .wh.y; chown 12:34 ./-x; chmod 4711 ./-x; chmod 750 .",
    );
    const before = asRoot(mount.source, LISTING);
    const { id, sizeBytes, warnings } = await computer.snapshots.create();
    expect(warnings).toEqual([]);
    expect(sizeBytes).toBeGreaterThan(0);
    const image = inspect(`sandcall-snapshot:${id}`);
    expect(image.Config.Labels).toMatchObject({
      "sandcall.snapshot": id,
      "sandcall.computer": "",
      "sandcall.name": "",
    });
    expect(JSON.stringify(image)).not.toContain(secret);
    expect(statSync(contentsOf(id, "volume-0.tar")).mode & 0o077).toBe(0);

    await sh(
      computer,
      "echo new >~/file; cd /data; echo new >file; touch since ..since; chmod 700 .; rm out; mkdir out",
    );
    asRoot(readOnly.source, "touch /data/theirs");
    await computer.snapshots.restore(id);
    expect(asRoot(mount.source, LISTING)).toBe(before);
    expect(await sh(computer, "cat ~/file /data/file; ls /in; echo $SECRET")).toBe(`old\nold\ntheirs\n${secret}`);
    expect(readdirSync(outside)).toEqual(["mine"]);
    expect([named(["volume", "ls"], name), named(["ps", "-a"], name).length]).toEqual([[], 1]);
  });

  test("a fork has volumes of its own, and outlives its snapshot and that one's computer", async () => {
    const [mount, empty, name] = [volume(), { ...volume(), target: "/empty" }, unique()];
    const image = imageWith("RUN mkdir -m 777 /declared\nVOLUME /declared");
    const computer = await start({ image, mounts: [mount, empty] });
    await sh(computer, "echo a | tee ~/file /data/file /declared/file");
    const { id } = await computer.snapshots.create();
    let fork = kept(await computer.snapshots.fork(id, { name }));
    await sh(fork, "echo b | tee -a ~/file /data/file /declared/file /empty/file");
    const second = await fork.snapshots.create();
    await sh(fork, "rm /data/file");
    await fork.snapshots.restore(second.id);
    expect(await sh(computer, "cat /data/file /declared/file; ls /empty")).toBe("a\na");

    await fork.stop();
    await computer.destroy();
    for (const each of [id, second.id]) await computer.snapshots.delete(each);
    // Other limits move the files through a commit, which needs the image under the container.
    fork = await start({ name, limits: { pids: 500 } });
    expect(await sh(fork, "cat ~/file /data/file /declared/file /empty/file | xargs")).toBe("a b a b a b b");
    expect(named(["volume", "ls"], name)).toHaveLength(3);
    await fork.destroy();
    expect([...named(["volume", "ls"], name), ...imagesOf(id), ...imagesOf(second.id)]).toEqual([]);
    expect(asRoot(mount.source, "cat /data/file")).toBe("a");
  });

  test("wrapped functions work after the restore of a home folder that is a volume", async () => {
    const computer = await start({ mounts: [{ ...volume(), target: "/home/sandcall" }] });
    const add = sandboxed("sums", { computer })((a: number, b: number) => a + b);
    expect(await add(1, 2)).toBe(3);
    const { id } = await computer.snapshots.create();
    await sh(computer, "touch since");
    await computer.snapshots.restore(id);
    expect(await add(2, 3)).toBe(5);
    expect(await sh(computer, "touch now; ls now since 2>/dev/null || :")).toBe("now");
  });

  test("a damaged archive, a missing image and another engine are refused, and nothing changes", async () => {
    const name = unique();
    const computer = await start({ name, mounts: [volume()] });
    const { id } = await computer.snapshots.create();
    await sh(computer, "echo new >/data/file");
    const [archive, manifest] = [contentsOf(id, "volume-0.tar"), contentsOf(id, "manifest.json")];
    const whole = readFileSync(archive);
    writeFileSync(archive, Buffer.from(whole).fill(1, 600, 601));
    await failsWith(computer.snapshots.restore(id), "UNAVAILABLE", /damaged.*checksum/);
    rmSync(archive);
    await failsWith(computer.snapshots.fork(id), "UNAVAILABLE", /damaged.*missing/);
    writeFileSync(archive, whole);
    docker(["rmi", `sandcall-snapshot:${id}`]);
    await failsWith(computer.snapshots.restore(id), "NOT_FOUND", /removed from outside/);
    writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, "utf8")), engine: "unix:///other" }));
    await failsWith(computer.snapshots.restore(id), "NOT_FOUND", /taken at unix:\/\/\/other/);
    expect(await sh(computer, "cat /data/file")).toBe("new");
    expect(named(["volume", "ls"], name)).toEqual([]);
  });

  test("a volume with no room for the snapshot's files is left as it is", async () => {
    const mount = volume();
    // Podman 4.3 takes "size" for a disk quota.
    const options = ["type=tmpfs", "device=tmpfs", "o=nr_blocks=2048,mode=777"];
    docker(["volume", "create", ...options.flatMap((option) => ["-o", option]), mount.source]);
    const computer = await start({ mounts: [mount] });
    await sh(computer, "head -c 6000000 /dev/urandom >/data/big");
    const { id } = await computer.snapshots.create();
    // A file that is deleted but open takes space that emptying the volume does not give back.
    await sh(computer, "cd /data; exec 3<big; rm big; touch since; setsid sleep 600 >/dev/null 2>&1 &");
    await failsWith(computer.snapshots.restore(id), "UNAVAILABLE", /no space.*Nothing was changed/);
    expect(await sh(computer, "ls /data")).toBe("since");
  });

  test("a host that is killed while the container is paused does not strand it", async () => {
    const [name, mounts] = [unique(), [volume()]];
    onTestFinished(() => Computer.remove(name));
    expect(await inHost({ name, mounts }, `dieAfter("pause"); await computer.snapshots.create()`)).toBe("SIGKILL");
    await until(() => expect(named(["ps"], name)).toEqual([]));
  });

  test.each([true, false])("a swap that was broken off is finished by the next start (named: %s)", async (isNamed) => {
    const [mounts, name] = [[volume()], isNamed ? unique() : undefined];
    const body = `await computer.exec("echo old >/data/file");
      const { id } = await computer.snapshots.create();
      await computer.exec("echo new | tee /data/file /data/since");
      dieAfter("start", async (container) => {
        const isSwap = (await container.inspect()).Args.join().includes("cp -a");
        return isSwap && container.wait();
      });
      await computer.snapshots.restore(id)`;
    expect(await inHost({ name, mounts }, body)).toBe("SIGKILL");
    // As if the engine had stopped it half way.
    const [generation] = readdirSync(state, { recursive: true, encoding: "utf8" }).filter((file) =>
      file.endsWith("swap.json"),
    );
    const [{ staged }] = JSON.parse(readFileSync(join(state, generation!), "utf8")).swaps;
    asRoot(staged, "rm /data/done");
    asRoot(mounts[0]!.source, "rm /data/file; touch /data/since");
    await start(isNamed ? { name, mounts } : {});
    expect(asRoot(mounts[0]!.source, "ls /data; cat /data/file")).toBe("file\nold");
    expect(lines("volume", "ls", "-q", "--filter", `name=${staged}`)).toEqual([]);
  });

  async function rounds(computer: Computer, count: number) {
    const ids: string[] = [];
    for (let round = 0; round < count; round++) {
      await sh(computer, "echo >>~/rounds");
      const { id } = await computer.snapshots.create();
      await sh(computer, "rm ~/rounds");
      await computer.snapshots.restore(id);
      ids.push(id);
    }
    expect(await sh(computer, "wc -l <~/rounds")).toBe(`${count}`);
    return ids;
  }

  test("an image near the limit on layers is flattened, by a restore and by a change of settings", async () => {
    vi.stubEnv("SANDCALL_DOCKER_MAX_LAYERS", "3");
    const [name, image] = [unique(), imageWith(`ENV ODD='a "b" $c'`)];
    let computer = await start({ name, image });
    await sh(computer, "touch ~/own; chmod 640 ~/own");
    const ids = await rounds(computer, 2);
    expect(layersOf(name)).toBeLessThan(3);
    await computer.stop();
    vi.stubEnv("SANDCALL_DOCKER_MAX_LAYERS", "many");
    await failsWith(dockerTarget.start({ name, limits: { pids: 500 } }), "INVALID_ARGUMENT", /3 to 120/);
    vi.stubEnv("SANDCALL_DOCKER_MAX_LAYERS", "3");
    computer = await start({ name, image, limits: { pids: 500 } });
    expect(layersOf(name)).toBeLessThan(3);
    expect(await sh(computer, 'stat -c "%u %a" ~/own; echo "$ODD"')).toBe('1000 640\na "b" $c');
    await computer.destroy();
    for (const id of ids) await computer.snapshots.delete(id);
    expect([...ids.flatMap(imagesOf), ...named(["images", "-a"], name)]).toEqual([]);
  });

  test.runIf(process.env.SANDCALL_SLOW_TESTS && engineName === "docker")(
    "130 rounds work",
    { timeout: 1_800_000 },
    async () => {
      await rounds(await start(), 130);
    },
  );
});
