// @module-tag needs-local
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Computer } from "sandcall";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { failsWith } from "../support/failure.js";
import { isRunning } from "../support/is-running.js";
import { hasProgram, missing } from "../support/requirements.js";
import { isolatedTargets } from "../support/targets.js";

const isRoot = process.getuid?.() === 0;
const ODD_FILES = fs.readFileSync("test/support/odd_files.py", "utf8");
const MB = 1_000_000;
let folder: string;

beforeEach(() => {
  const made = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall-snapshots-")));
  folder = made;
  onTestFinished(() => void execFileSync("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf "$0"', made]));
  vi.stubEnv("SANDCALL_HOME", join(folder, "state"));
});
afterEach(() => void vi.unstubAllEnvs());

describe("what a local snapshot keeps", () => {
  const roundTrip = `
    const odd = async (verb) => (await computer.exec(["python3", "-c", ${JSON.stringify(ODD_FILES)}, verb])).stdout;
    await odd("make");
    await computer.exec("echo kept > /tmp/note");
    const before = await odd("list");
    const { id } = await computer.snapshots.create();
    const untouched = await odd("list");
    await computer.exec("chmod 700 odd/mode-0; echo more >> odd/large; touch odd/later; rm /tmp/note");
    await computer.snapshots.restore(id);
    const note = (await computer.exec("cat /tmp/note")).stdout;
    console.log(JSON.stringify({ before, untouched, restored: await odd("list"), note }));
    await computer.snapshots.delete(id);`;

  async function expectRoundTrip(options: Parameters<typeof startHost>[1]) {
    const { before, ...after } = JSON.parse(await text(startHost(roundTrip, options).stdout));
    expect(before).toMatch(/^61 b'deep'/m);
    expect(before).toMatch(/b'mode-0' -{10} 4 /);
    expect(before).toMatch(/b'sparse' .* True$/m);
    expect(after).toEqual({ untouched: before, restored: before, note: "kept\n" });
  }

  it("keeps modes, times, links, FIFOs, holes and odd names, for a host that is not root", async () => {
    await expectRoundTrip({ ordinary: true });
    for (const place of ["snapshots", "temporary"]) expect(fs.readdirSync(join(folder, "state", place))).toEqual([]);
  });

  const hasXfs = isRoot && hasProgram("mkfs.xfs") && fs.existsSync("/dev/loop-control");
  describe.skipIf(missing(hasXfs, "An XFS volume", "apt-get install xfsprogs, and run the tests as root"))(
    "XFS",
    () => {
      function onXfs(): { prefix: string[] } {
        const script = `truncate -s 400M "$0"; mkfs.xfs -q -m reflink=1 "$0"; mkdir "$SANDCALL_HOME"
        mount -o loop "$0" "$SANDCALL_HOME"; exec "$@"`;
        return { prefix: ["unshare", "--mount", "sh", "-ec", script, join(folder, "disk")] };
      }

      it("keeps the same by reflink", () => expectRoundTrip(onXfs()));

      it("takes almost no space for a snapshot or a fork", async () => {
        const program = `
        const free = () => (({ bfree, bsize }) => bfree * bsize)(fs.statfsSync(process.env.SANDCALL_HOME));
        await computer.exec("head -c ${40 * MB} /dev/urandom > data; sync data");
        const before = free();
        const fork = await computer.snapshots.fork((await computer.snapshots.create()).id);
        console.log(JSON.stringify({ used: before - free(), size: (await fork.files.stat("data")).sizeBytes }));
        await fork.stop();`;
        const { used, size } = JSON.parse(await text(startHost(program, onXfs()).stdout));
        expect(size).toBe(40 * MB);
        expect(used).toBeLessThan(10 * MB);
      });
    },
  );

  it.each([
    ["100 GiB of holes", "truncate -s 1T huge"],
    ["2000 deep", `mkdir -p huge/${"d/".repeat(2000)}`],
  ])("refuses more than %s, and leaves the computer running", async (limit, line) => {
    const computer = await start(line);
    await failsWith(computer.snapshots.create(), "LIMIT_EXCEEDED", limit);
    expect(await output(computer, "ls -d huge")).toBe("huge");
    expect(await computer.snapshots.list()).toEqual([]);
  });
});

describe("how local snapshots are stored", () => {
  it("stores what is unchanged once, shares no inode with a computer, and frees the disk", async () => {
    const computer = await start(`head -c ${5 * MB} /dev/urandom > data; cp data twin; echo one > note`);
    const first = await computer.snapshots.create();
    await computer.exec("echo two > note");
    const second = await computer.snapshots.create();
    expect(first.sizeBytes).toBeGreaterThan(5 * MB);
    expect(second.sizeBytes).toBeLessThan(MB / 10);
    expect(snapshotBytes()).toBeLessThan(6 * MB);

    await computer.snapshots.delete(first.id);
    await computer.snapshots.restore(second.id);
    expect(await output(computer, "cmp data twin && cat note; stat -c %h data twin; echo three > note")).toBe(
      "two\n1\n1",
    );
    await computer.snapshots.restore(second.id);
    expect(await output(computer, "cat note")).toBe("two");
    await computer.snapshots.delete(second.id);
    expect(snapshotBytes()).toBeLessThan(MB / 10);
  });

  it("sees a change that keeps the size and the time", async () => {
    const computer = await start("echo one > note; touch -d @1000 note");
    await computer.snapshots.create();
    await computer.exec("echo two > note; touch -d @1000 note");
    await computer.snapshots.restore((await computer.snapshots.create()).id);
    expect(await output(computer, "cat note")).toBe("two");
  });

  const edit = (file: string, from: string, to: string) =>
    fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace(from, to));
  const damages: Record<string, (contents: string, object: string) => void> = {
    "a changed file": (_, object) => edit(object, "precious", "previous"),
    "a longer file": (_, object) => fs.appendFileSync(object, "\0"),
    "a missing file": (_, object) => fs.rmSync(object),
    "a changed manifest": (contents) => edit(join(contents, "manifest.jsonl"), '"note"', '"../n"'),
    "a missing manifest": (contents) => fs.rmSync(join(contents, "manifest.jsonl")),
    "an empty seal": (contents) => fs.truncateSync(join(contents, "seal.json")),
  };
  it.each(Object.entries(damages))("refuses %s, and the next snapshot does not inherit it", async (_, damage) => {
    const computer = await start("echo precious > note");
    const { id } = await computer.snapshots.create();
    const contents = join(folder, "state/snapshots", id, "local");
    damage(contents, execFileSync("grep", ["-rlx", "precious", contents]).toString().trim());
    await computer.exec("touch later");
    await failsWith(computer.snapshots.restore(id), "UNAVAILABLE", new RegExp(`${id}.*damaged`));
    await computer.snapshots.restore((await computer.snapshots.create()).id);
    expect(await output(computer, "cat note later && ls later")).toBe("precious\nlater");
  });

  it("never follows a symlink, even one that is swapped in while it copies", async () => {
    const secrets = join(folder, "secrets");
    fs.mkdirSync(secrets);
    fs.writeFileSync(join(secrets, "file"), "host-secret");
    const computer = await start(`for i in $(seq 40); do
      mkdir d$i; echo own > d$i/file; echo own > f$i; ln -s ${secrets} d$i.link; ln -s ${secrets}/file f$i.link; done`);
    // From the host's side, as a guest would that had slipped out of the freeze.
    const home = join(folder, "state/temporary", computer.id, computer.id, "home");
    const swap = `const { renameSync: move } = require("fs"); console.log("swapping");
      for (;;) for (let i = 1; i <= 40; i++) for (const name of ["d" + i, "f" + i])
        move(name, "spare"), move(name + ".link", name), move("spare", name + ".link");`;
    const swapper = spawn(process.execPath, ["-e", swap], { cwd: home, timeout: 60_000 });
    const ended = once(swapper, "exit");
    let id = "";
    try {
      await once(swapper.stdout, "data");
      for (let round = 0; round < 8; round++) ({ id } = await computer.snapshots.create());
    } finally {
      swapper.kill();
    }
    expect(await ended).toEqual([null, "SIGTERM"]);
    await computer.snapshots.restore(id);
    expect(spawnSync("grep", ["-r", "host-secret", join(folder, "state")]).status).toBe(1);
    expect(fs.readdirSync(secrets)).toEqual(["file"]);
    expect(fs.readFileSync(join(secrets, "file"), "utf8")).toBe("host-secret");
  });
});

describe.each(isolatedTargets.filter(({ label }) => label.startsWith("local")))(
  "a busy computer on $label",
  (target) => {
    it("is copied as it was at one moment, and goes on as before", async () => {
      await using computer = await target.start();
      await computer.exec(`mkdir count; head -c ${10 * MB} /dev/urandom > count/m`);
      const counter = await computer.spawn("while :; do echo >> count/a; echo >> count/z; done");
      const asleep = await computer.spawn(["sleep", "600"]);
      await computer.exec(`kill -STOP ${asleep.pid}; until [ -s count/z ]; do :; done`);
      const { id } = await computer.snapshots.create();
      const states = await output(computer, `cut -d' ' -f3 /proc/${counter.pid}/stat /proc/${asleep.pid}/stat`);
      expect(states).toMatch(/^[RSD]\nT$/);
      await using fork = await computer.snapshots.fork(id);
      expect(await output(fork, "echo $(($(wc -c < count/a) - $(wc -c < count/z)))")).toMatch(/^[01]$/);
    });

    it("leaves no frozen guest and no copier when the host is killed during the copy", async () => {
      // It chooses the launcher, which the host inherits.
      await (await target.start()).stop();
      const marker = `600.${process.pid}`;
      const host = startHost(`
      await computer.exec("truncate -s 99G slow");
      await computer.spawn(["sleep", String(600) + ".${process.pid}"]);
      await computer.snapshots.create();`);
      const copier = join(folder, "app/dist/guest/copier.cjs");
      await expect.poll(() => isRunning(copier), { timeout: 30_000 }).toBe(true);
      expect(isRunning(marker)).toBe(true);
      host.kill("SIGKILL");
      await expect.poll(() => isRunning(marker) || isRunning(copier), { timeout: 10_000 }).toBe(false);
      await start("true");
      expect(fs.readdirSync(join(folder, "state/snapshots"))).toEqual([]);
    });
  },
);

async function start(line: string): Promise<Computer> {
  const computer = await Computer.start({ provider: "local" });
  onTestFinished(() => computer.stop());
  expect(await computer.exec(line)).toMatchObject({ exitCode: 0 });
  return computer;
}

async function output(computer: Computer, line: string): Promise<string> {
  return (await computer.exec(line)).stdout.trim();
}

function snapshotBytes(): number {
  return Number.parseInt(execFileSync("du", ["-sB1", join(folder, "state/snapshots")]).toString(), 10);
}

/** Runs `body` with a `computer`, beside a copy of the package, since another user may not reach the checkout. */
function startHost(body: string, { ordinary = false, prefix = [] as string[] } = {}) {
  const app = join(folder, "app");
  for (const name of ["package.json", "dist"]) fs.cpSync(name, join(app, name), { recursive: true });
  const program = `import fs from "node:fs"; import { Computer } from "sandcall";
    const computer = await Computer.start({ provider: "local" }); ${body}; await computer.stop();`;
  fs.writeFileSync(join(app, "host.mjs"), program);
  const user = ordinary && isRoot ? { uid: 54321, gid: 54321 } : undefined;
  if (user) execFileSync("chown", ["-R", `${user.uid}:${user.gid}`, folder]);
  const [file = "", ...args] = [...prefix, process.execPath, "host.mjs"];
  const host = spawn(file, args, { cwd: app, stdio: ["ignore", "pipe", "inherit"], ...user });
  onTestFinished(() => void host.kill("SIGKILL"));
  return host;
}
