import { execFile, spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Computer } from "sandcall";
import { describe, expect, it, onTestFinished } from "vitest";
import { docker } from "../support/docker-engine.js";
import { missing } from "../support/requirements.js";
import { dockerTarget, keepingTargets } from "../support/targets.js";

const HOST = "test/support/faulty-host.mjs";
const OPERATIONS = ["create", "restore", "delete"] as const;
const [OLD, NEW] = ["old old", "new new"];
const IN_NAMESPACE = ["--map-root-user", "--mount"];
const cannotMount = missing(
  spawnSync("unshare", [...IN_NAMESPACE, "true"]).status === 0,
  "A mount namespace",
  "apt-get install util-linux, and allow user namespaces",
);

const read = async (computer: Computer) => (await computer.exec("echo $(cat first last)")).stdout.trim();

function useStateFolder(): string {
  const [before, state] = [process.env.SANDCALL_HOME, mkdtempSync(join(tmpdir(), "sandcall-faults-"))];
  process.env.SANDCALL_HOME = state;
  onTestFinished(() => {
    process.env.SANDCALL_HOME = before;
    rmSync(state, { recursive: true, force: true });
  });
  return state;
}

function inEngine(): string {
  const lists = [
    ["ps", "--all", "--format", "{{.Names}} {{.Labels}}"],
    ["images", "--format", "{{.Repository}}:{{.Tag}}"],
    ["volume", "ls", "--format", "{{.Name}} {{.Labels}}"],
  ];
  return lists.map((list) => docker(list)).join("");
}

describe.each(keepingTargets)("faults in snapshots on $label", { timeout: 1_200_000 }, (target) => {
  const provider = target === dockerTarget ? "docker" : "local";
  // A round on Docker takes seconds, so only SANDCALL_SLOW_TESTS=1 tries each of its steps.
  const stride = provider === "docker" && !process.env.SANDCALL_SLOW_TESTS ? 8 : 1;
  const newName = () => `faults-${randomBytes(4).toString("hex")}`;

  it.each(OPERATIONS)("loses nothing when the host is killed during %s", async (operation) => {
    const state = useStateFolder();
    const options = { provider, name: newName() } as const;
    const snapshotFolders = () => readdirSync(join(state, "snapshots"));
    const generations = () => readdirSync(join(state, "computers", options.name)).filter((name) => !name.includes("."));
    let computer = await target.start(options);
    onTestFinished(async () => {
      await computer.stop();
      for (const { id } of await computer.snapshots.list()) await computer.snapshots.delete(id);
      await computer.destroy();
    });
    const outcomes = new Set<string>();
    let id: string | undefined;

    for (let step = 1, killed = true; killed; step += stride) {
      await computer.exec("echo old > first; echo old > last");
      id ??= (await computer.snapshots.create()).id;
      await computer.stop();
      const args = [HOST, "kill", operation, JSON.stringify(options), String(step), id];
      const [code, signal] = await once(spawn(process.execPath, args, { stdio: "inherit" }), "exit");
      killed = signal === "SIGKILL";
      if (!killed) expect(code).toBe(0);
      const left = [...snapshotFolders(), ...generations()];

      computer = await target.start(options);
      const listed = await computer.snapshots.list();
      const at = `after step ${step}`;
      expect(snapshotFolders().sort(), at).toEqual(listed.map((each) => each.id).sort());
      expect(generations(), at).toHaveLength(1);
      const swept = left.filter((each) => ![...snapshotFolders(), ...generations(), computer.id].includes(each));
      if (provider === "docker" && swept.length > 0) expect(inEngine(), at).not.toMatch(new RegExp(swept.join("|")));
      if (killed || stride > 1) outcomes.add(`${await read(computer)}, ${listed.length} listed`);
      for (const each of listed) {
        await computer.snapshots.restore(each.id);
        expect(await read(computer), at).toBe(each.id === id ? OLD : NEW);
        if (each.id !== id) await computer.snapshots.delete(each.id);
      }
      if (listed.length === 0) id = undefined;
    }

    // Kills fell on both sides of the one step that counts, and left nothing between.
    const done = { create: `${NEW}, 2 listed`, restore: `${OLD}, 1 listed`, delete: `${NEW}, 0 listed` }[operation];
    expect([...outcomes]).toEqual(operation === "delete" ? [done] : [`${NEW}, 1 listed`, done]);
  });

  it.skipIf(cannotMount).each(OPERATIONS)("loses nothing when the disk fills during %s", async (operation) => {
    useStateFolder();
    const script = 'mount -t tmpfs -o size=8m,mode=700 tmpfs "$SANDCALL_HOME"; exec "$@"';
    const host = [
      process.execPath,
      HOST,
      "fill",
      operation,
      JSON.stringify({ provider, name: newName() }),
      String(stride),
    ];
    const { stdout } = await promisify(execFile)("unshare", [...IN_NAMESPACE, "sh", "-ec", script, "sh", ...host]);
    const rounds = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));

    const done = {
      create: { files: NEW, listed: [OLD, NEW] },
      restore: { files: OLD, listed: [OLD] },
      delete: { files: NEW, listed: [] },
    }[operation];
    const refused = { files: NEW, listed: [OLD], error: expect.stringMatching(/^SandboxError: .*no space/is) };
    for (const round of rounds) {
      const expected = round.error ? refused : done;
      expect(round).toEqual({ ...expected, step: round.step, generations: 1, folders: expected.listed.length });
    }
    // Deleting is how a full disk is freed, so it alone must always work.
    expect(rounds.some(({ error }) => error)).toBe(operation !== "delete");
    expect(rounds.length).toBeGreaterThan(1);
  });
});
