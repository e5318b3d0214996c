// @module-tag needs-local
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import { Computer } from "sandcall";
import { expect, test, vi } from "vitest";
import { takeSharedLock } from "../../host/state/locks.js";
import { useDaemonSockets } from "../support/daemon.js";

const newDaemon = useDaemonSockets();
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 25 });

test("a computer's settings outlast an idle stop and the daemon, and end when its user stops it", async () => {
  const { folder, cli, status } = newDaemon();
  const name = "settings-kept";
  const out = path.join(folder, "out");
  mkdirSync(out);
  const exec = (line: string, ...flags: string[]) => cli("exec", "--name", name, ...flags, line);
  const start = () => cli("start", "--name", name, "--mount", `${out}:/home/sandcall/out`, "--env", "WORD=kept");
  const daemon = cli("serve", "--idle-ms", "1");
  await until(status);
  await start();
  await until(async () => expect((await status()).computers).toEqual([]));
  await exec("echo $WORD > out/one");
  expect(readFileSync(path.join(out, "one"), "utf8")).toBe("kept\n");

  daemon.kill("SIGTERM");
  await daemon;
  const other = await exec("true", "--mount", `${out}:/other`);
  expect(other.stderr).toMatch(/another setting of "mounts".*sandcall stop settings-kept/);
  rmSync(out, { recursive: true });
  expect((await exec("true")).stderr).toMatch(/does not exist.*until `sandcall stop settings-kept`/);
  mkdirSync(out);
  await exec("echo $WORD > out/two", "--network", "example.test");
  expect(readFileSync(path.join(out, "two"), "utf8")).toBe("kept\n");

  await cli("stop", name);
  expect((await start()).exitCode).toBe(0);
  expect((await exec("true", "--network", "none")).exitCode).toBe(0);
  await cli("stop", "--daemon");
  expect((await exec("echo [$WORD]; ls out")).stdout).toBe("[]");
});

test("Ctrl+C cancels a restore, and the computer stays as it was", async () => {
  const { socket, cli } = newDaemon();
  const name = "restore-cancelled";
  await cli("start", "--name", name);
  await using computer = await Computer.connect({ name, socket });
  await computer.files.write("note", "before");
  const { id } = await computer.snapshots.create();
  await computer.files.write("note", "after");
  const sleeper = await computer.spawn("sleep 600");

  // A restore waits while the snapshot seems about to be deleted, so the signal is sure to come in time.
  const lock = await takeSharedLock(`snapshot-deleter/${id}`);
  const restore = cli("snapshot", "restore", id);
  let printed = "";
  restore.stderr.on("data", (text) => (printed += text));
  await until(() => expect(printed).toContain("Restoring"));
  restore.kill("SIGINT");
  await until(() => expect(printed).toContain("Cancelling"));
  lock.release();
  expect(await restore).toMatchObject({ exitCode: 130, stderr: expect.stringContaining("was cancelled") });
  expect(await computer.files.readText("note")).toBe("after");
  expect((await computer.exec(`kill ${sleeper.pid}`)).exitCode).toBe(0);

  expect((await cli("snapshot", "restore", id)).exitCode).toBe(0);
  expect(await computer.files.readText("note")).toBe("before");
});
