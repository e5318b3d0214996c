// What users stored with the released version must open with this one.
import { randomUUID } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { Computer, type StartOptions, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { docker } from "../support/docker-engine.js";
import { sh } from "../support/docker-suite.js";
import { lacksRelease, useRelease } from "../support/released.js";
import { dockerTarget, hasDocker, keepingTargets } from "../support/targets.js";

/** The packages are made in the computer, so that no registry is needed. */
const MAKE_PACKAGES = `
mkdir greeter && echo 'module.exports = "from npm"' >greeter/index.js
echo '{ "name": "greeter", "version": "1.2.3" }' >greeter/package.json
python3 - <<'END'
import zipfile
with zipfile.ZipFile("greeter-4.5-py3-none-any.whl", "w") as wheel:
    wheel.writestr("greeter.py", "text = 'from pip'")
    wheel.writestr("greeter-4.5.dist-info/METADATA", "Metadata-Version: 2.1\\nName: greeter\\nVersion: 4.5\\n")
    wheel.writestr("greeter-4.5.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
    wheel.writestr("greeter-4.5.dist-info/RECORD", "")
END`;

const STORE = `
const { options, makePackages, traces, files } = input;
await (await Computer.start(options)).stop();
// On Docker, other mounts move the files to a new container, which leaves a commit under it.
const computer = await Computer.start({ ...options, mounts: input.mounts, env: { KEPT: "kept" }, trace: traces });
await computer.exec(makePackages);
await computer.npmInstall("work", ["./greeter"]);
await computer.venvInstall("work", ["./greeter-4.5-py3-none-any.whl"]);
await computer.task("Write a note", () => computer.exec("echo old | tee " + files));
const { id: snapshot } = await computer.snapshots.create({ description: "before", pinned: true });
await computer.exec("echo new | tee " + files);
await computer.stop();
return { id: computer.id, snapshot, trace: computer.tracePath };`;

/** Today's default image, which spares the release building its own. */
async function defaultImage(): Promise<string> {
  await using computer = await dockerTarget.start();
  const container = docker(["ps", "-q", "--filter", `label=sandcall.computer=${computer.id}`]);
  return docker(["inspect", "-f", "{{.Image}}", container]);
}

describe.skipIf(lacksRelease() || keepingTargets.length === 0)("what the released version stored", () => {
  const inRelease = useRelease();

  describe.each(keepingTargets)("on $label", (target) => {
    const onDocker = hasDocker && target === dockerTarget;
    const name = `test-${randomUUID()}`;
    const mounts = onDocker ? [{ source: name, target: "/data" }] : [];
    const files = onDocker ? "note /data/note" : "note";
    const notes = (computer: Computer) => sh(computer, `cat ${files} | uniq`);
    let traces: string;
    let stored: { id: string; snapshot: string; trace: string };
    let computer: Computer;

    beforeAll(async () => {
      traces = mkdtempSync(join(tmpdir(), "sandcall-traces-"));
      const options: StartOptions = onDocker
        ? { name, provider: "docker", image: await defaultImage() }
        : { name, provider: "local" };
      stored = await inRelease(STORE, { options, mounts, makePackages: MAKE_PACKAGES, traces, files });
      computer = await target.start({ name, mounts });
    });
    afterAll(async () => {
      await computer?.destroy();
      rmSync(traces, { recursive: true, force: true });
      if (onDocker) docker(["volume", "rm", "-f", name]);
    });

    async function expectEnvironment(on: Computer) {
      expect(await on.listEnvs()).toContainEqual({
        name: "work",
        npm: { greeter: "1.2.3" },
        pip: expect.objectContaining({ greeter: "4.5" }),
      });
      const python = sandboxed("work", { computer: on }).python("def read():\n import greeter\n return greeter.text");
      expect(await python()).toBe("from pip");
      expect((await on.venvCmd("work", `cd /; node -p 'require("greeter")'`)).stdout).toBe("from npm\n");
    }

    test("a named computer has its id, its files and its environment", async () => {
      expect([computer.id, await notes(computer)]).toEqual([stored.id, "new"]);
      await expectEnvironment(computer);
    });

    test("a trace becomes a page", async () => {
      const { stdout } = await execa(process.execPath, ["dist/cli.cjs", "trace", stored.trace, "--json"]);
      const { path, steps, warnings } = JSON.parse(stdout);
      expect({ steps, warnings }).toEqual({ steps: 1, warnings: [] });
      expect(readFileSync(path, "utf8")).toContain("echo old");
    });

    test("a snapshot is listed, forked, restored and deleted, and then nothing is left", async () => {
      const { snapshots } = computer;
      expect(await snapshots.list()).toMatchObject([{ id: stored.snapshot, description: "before", pinned: true }]);
      const fork = await snapshots.fork(stored.snapshot);
      onTestFinished(() => fork.destroy());
      expect([await notes(fork), await sh(fork, "echo $KEPT")]).toEqual(["old", "kept"]);
      await fork.destroy();
      await snapshots.restore(stored.snapshot);
      expect(await notes(computer)).toBe("old");
      await expectEnvironment(computer);

      await snapshots.unpin(stored.snapshot);
      await snapshots.delete(stored.snapshot);
      await computer.destroy();
      expect((await Computer.list()).map((each) => each.name)).not.toContain(name);
      if (!onDocker) return;
      const left = (...kind: string[]) => docker([...kind, "-q", "--filter", `label=sandcall.name=${name}`]);
      expect([left("ps", "-a"), left("images", "-a"), left("volume", "ls")]).toEqual(["", "", ""]);
      expect(docker(["volume", "ls", "-q", "--filter", `name=${name}`])).toBe(name);
    });
  });
});
