// The short form. The slow tier's "podman" project runs the common suites there too.
import { randomUUID } from "node:crypto";
import { Computer, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { lacksEngine, startPodman } from "../support/docker-other-engines.js";
import { doctorOnEngine, sh, startOnBase, useEngine } from "../support/docker-suite.js";
import { failsWith } from "../support/failure.js";
import { lacksRelease, useRelease } from "../support/released.js";
import { hasDocker } from "../support/targets.js";

const volume = () => ({ source: `test-${randomUUID()}`, target: "/data" });
const read = ({ source }: { source: string }) =>
  docker(["run", "--rm", "--network=none", "-v", `${source}:/data`, BASE_IMAGE, "cat", "/data/note"]);

describe.skipIf(!hasDocker || lacksEngine("podman"))("Podman", () => {
  useEngine(startPodman);

  test("runs a function, and reaps orphans with no init program", async () => {
    const computer = await startOnBase();
    expect(await sandboxed("default", { computer })((n: number) => [n * 2, process.getuid?.()])(2)).toEqual([4, 1000]);
    expect(await sh(computer, "cat /proc/1/comm")).toBe("sh");
    const orphan = await sh(computer, "sh -c 'sleep 0.05 >/dev/null 2>&1 & echo $!'");
    await expect.poll(() => computer.files.exists(`/proc/${orphan}`), { timeout: 20_000 }).toBe(false);
  });

  test("the user's volume is restored, copied for a fork, and kept through new limits and destroy()", async () => {
    const mount = volume();
    const options = { name: "keeper", mounts: [mount] };
    await (await startOnBase(options)).stop();
    const computer = await startOnBase({ ...options, limits: { pids: 500 } });
    // Podman's own archives leave out a folder of this name.
    await sh(computer, "mkdir /data/dev; echo old | tee note /data/note /data/dev/note");
    const { id } = await computer.snapshots.create();
    await sh(computer, "echo new | tee note /data/note");
    await computer.snapshots.restore(id);
    expect(await sh(computer, "cat note /data/note /data/dev/note")).toBe("old\nold\nold");
    await computer.destroy();

    const fork = await startOnBase({ snapshot: id });
    expect(await sh(fork, "echo fork >>/data/note; cat /data/note")).toBe("old\nfork");
    await fork.destroy();
    await fork.snapshots.delete(id);
    expect(read(mount)).toBe("old");
    expect(docker(["volume", "ls", "-q", "--filter", "name=sandcall-"])).toBe("");
    expect(docker(["images", "-aq", "--filter", "label=sandcall.managed"])).toBe("");
  });

  test("what it would ignore or delete is refused, and doctor says so", async () => {
    await failsWith(startOnBase({ runtime: "runsc" }), "INVALID_ARGUMENT", /ignores the runtime "runsc".*runc/);
    const mounts = [{ source: "a".repeat(64), target: "/data" }];
    await failsWith(startOnBase({ mounts }), "INVALID_ARGUMENT", "deletes an anonymous volume");
    expect(await doctorOnEngine()).toMatch(/^Podman \d.* answers at .*another runtime is refused/s);
  });

  describe.skipIf(lacksRelease())("with what the released version made", { timeout: 400_000 }, () => {
    const inRelease = useRelease();

    test("the user's volume, which its records mistake, is restored, not shared with a fork, and kept", async () => {
      const mount = volume();
      const options = { name: "old", provider: "docker" as const, image: BASE_IMAGE, mounts: [mount] };
      const id = await inRelease<string>(
        `for (const name of ["old", "removed"]) {
          await (await Computer.start({ ...input, name })).stop();
          await (await Computer.start({ ...input, name, limits: { pids: 500 } })).stop();
        }
        const computer = await Computer.start({ ...input, limits: { pids: 500 } });
        await computer.exec("echo old >/data/note");
        const { id } = await computer.snapshots.create();
        await computer.exec("echo new >/data/note");
        await computer.stop();
        return id;`,
        options,
      );
      const fork = await startOnBase({ snapshot: id });
      expect(await sh(fork, "echo fork >>/data/note; cat /data/note")).toBe("old\nfork");
      await fork.destroy();
      expect(read(mount)).toBe("new");
      const computer = await startOnBase(options);
      await computer.snapshots.restore(id);
      await computer.destroy();
      await Computer.remove("removed");
      expect(read(mount)).toBe("old");
      expect(docker(["ps", "-aq", "--filter", "label=sandcall.managed"])).toBe("");
    });
  });
});
