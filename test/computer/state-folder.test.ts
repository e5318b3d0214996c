// What sandcall removes from its state folder, and how it copes with odd ones and with other systems.
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { Computer } from "sandcall";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { DaemonClient } from "../../host/daemon/client.js";
import { startDaemon } from "../../host/daemon/server.js";
import { isLocked, tryLock } from "../../host/state/locks.js";
import { CLI } from "../support/daemon.js";
import { failsWith } from "../support/failure.js";

const ID = "0123456789ab";
const named = { provider: "process", name: "work" } as const;
let state: string;

beforeEach(() => {
  const made = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall-state-")));
  state = made;
  onTestFinished(() => fs.rmSync(made, { recursive: true }));
  vi.stubEnv("SANDCALL_HOME", state);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

function write(path: string, content = ""): string {
  fs.mkdirSync(dirname(join(state, path)), { recursive: true });
  fs.writeFileSync(join(state, path), content);
  return join(state, path);
}

const startAndStop = async (options: object = {}) => (await Computer.start({ ...named, ...options })).stop();
const pretend = (platform: NodeJS.Platform) => vi.spyOn(process, "platform", "get").mockReturnValue(platform);

test("a sweep removes a killed computer's folder, and nothing that sandcall did not make", async () => {
  const kept = [
    write("temporary/drafts/notes"),
    write(`temporary/${ID}/notes`),
    write("temporary/aaaaaaaaaaaa/computer.json", '{ "format": 99 }'),
    write("locks/notes"),
    write(`locks/0123456789abcdef-${ID}`),
  ];
  const left = write(`temporary/bbbbbbbbbbbb/${ID}/home/file`);
  await startAndStop();
  expect([...kept, left].filter((file) => fs.existsSync(file))).toEqual(kept);
});

test("a folder that is no computer's is neither taken over nor removed", async () => {
  const notes = write("computers/work/notes");
  await failsWith(Computer.start(named), "INVALID_ARGUMENT", /holds "notes" but no computer's record/);
  await failsWith(Computer.remove("work"), "INVALID_ARGUMENT", /holds "notes", which sandcall did not make/);
  expect(fs.readdirSync(dirname(notes))).toEqual(["notes"]);
});

test("a computer's files are kept when its record is lost, or names other files", async () => {
  await startAndStop();
  const file = join(state, "computers/work/computer.json");
  const record = JSON.parse(fs.readFileSync(file, "utf8"));
  fs.rmSync(file);
  await failsWith(Computer.start(named), "INVALID_ARGUMENT", "no computer's record");
  fs.writeFileSync(file, JSON.stringify({ ...record, generation: ID }));
  await failsWith(Computer.start(named), "UNAVAILABLE", `the files are in ${record.generation}`);
  expect(fs.existsSync(join(dirname(file), record.generation, "home"))).toBe(true);
});

test("a removal does not enter a folder that is mounted inside", { tags: "needs-unshare" }, async () => {
  const notes = write("mine/notes");
  const slot = dirname(write(`temporary/${ID}/${ID}/home/slot/file`));
  const script = 'mount --bind "$0" "$1"; shift; exec "$@"';
  const prune = [process.execPath, CLI, "prune"];
  await execa("unshare", ["--map-root-user", "--mount", "sh", "-ec", script, dirname(notes), slot, ...prune]);
  expect(fs.existsSync(notes)).toBe(true);
});

test("a daemon that ends leaves a file that has replaced its socket", async () => {
  const daemon = await startDaemon(join(state, "daemon.sock"));
  fs.renameSync(write("other", "mine"), join(state, "daemon.sock"));
  await daemon?.close();
  expect(fs.readFileSync(join(state, "daemon.sock"), "utf8")).toBe("mine");
});

test.each(["snapshots", "temporary"])("a file in place of %s/ is a warning, and the computer starts", async (name) => {
  const file = write(name);
  const warned = once(process, "warning");
  await using computer = await Computer.start(named);
  expect((await computer.exec("echo on")).stdout).toBe("on\n");
  expect((await warned)[0]).toMatchObject({ name: "SandcallWarning", message: expect.stringContaining(file) });
});

test("a name is refused where the file system takes it for another's, and only there", async () => {
  await startAndStop({ name: "Work" });
  // This is how a file system that ignores case looks: a second name leads to the folder, and is not listed as one.
  fs.symlinkSync("Work", join(state, "computers/work"));
  await failsWith(Computer.start(named), "INVALID_ARGUMENT", 'Write "Work"');
  await failsWith(Computer.remove("work"), "INVALID_ARGUMENT", 'Write "Work"');
  fs.unlinkSync(join(state, "computers/work"));
  await startAndStop();
  expect((await Computer.list()).map(({ name }) => name)).toEqual(["Work", "work"]);
});

test("locks and the daemon work in a long state folder without Linux's /proc", async () => {
  const long = join(state, "long".repeat(30));
  vi.stubEnv("SANDCALL_HOME", long);
  pretend("darwin");
  const lock = await tryLock("key");
  expect([await isLocked("key"), await tryLock("key")]).toEqual([true, undefined]);
  lock?.release();
  expect(await isLocked("key")).toBe(false);
  const socket = join(long, "daemon.sock");
  const daemon = await startDaemon(socket);
  expect(await new DaemonClient(socket).request("status", {}).finally(daemon?.close)).toMatchObject({ socket });
});

test("native Windows is refused, with the way out", async () => {
  pretend("win32");
  await failsWith(Computer.start(named), "UNAVAILABLE", "WSL 2");
  await failsWith(Computer.connect({ name: "work" }), "UNAVAILABLE", "WSL 2");
  expect(fs.readdirSync(state)).toEqual([]);
});
