// Engines that lack a cgroup controller, or run without root.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { parseTraits } from "../../host/providers/docker/traits.js";
import { alteringRelay, scratchFolder } from "../support/docker-relays.js";
import { doctorOnEngine, sh, startOnBase } from "../support/docker-suite.js";
import { failsWith } from "../support/failure.js";
import { isRoot, missing } from "../support/requirements.js";
import { hasDocker } from "../support/targets.js";

const reporting = async (info: object) =>
  vi.stubEnv("DOCKER_HOST", await alteringRelay(process.env.DOCKER_HOST, { info }));

describe.skipIf(!hasDocker)("an engine that says", () => {
  test("that it lacks the memory controller refuses memoryMb, but starts without", async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    await reporting({ MemoryLimit: false });
    await failsWith(startOnBase({ limits: { memoryMb: 384 } }), "INVALID_ARGUMENT", /limits\.memoryMb.*memory cgroup/);
    expect(await sh(await startOnBase({ limits: { pids: 100 } }), "echo up")).toBe("up");
    expect(await doctorOnEngine()).toContain("cannot enforce limits.memoryMb:");
  });

  // This engine is really root's, so root's folder stands for that of a rootless engine's user.
  test("that it is rootless gets a guest who can write to its user's folder", async ({ skip }) => {
    skip(missing(isRoot, "A folder of root's", "run the tests as root"));
    onTestFinished(() => void vi.unstubAllEnvs());
    await reporting({ SecurityOptions: ["name=seccomp,profile=default", "name=rootless"] });
    const source = scratchFolder();
    await sh(await startOnBase({ mounts: [{ source, target: "/data" }] }), "echo made | tee ~/note /data/note");
    expect(readFileSync(join(source, "note"), "utf8")).toBe("made\n");
    expect(await sh(await startOnBase(), "id -u")).toBe("1000");
  });
});

const ALL = { MemoryLimit: true, CpuCfsQuota: true, PidsLimit: true };
const PODMAN = { BuildahVersion: "1.28.2" };
test.each([
  ["says nothing", {}, ["memoryMb", "cpus", "pids"]],
  ["lacks only pids", { ...ALL, PidsLimit: false }, ["pids"]],
  [
    "is rootless Podman on cgroups v1",
    { ...ALL, ...PODMAN, CgroupVersion: "1", SecurityOptions: ["name=rootless"] },
    ["memoryMb", "cpus", "pids"],
  ],
  ["is Podman on cgroups v2", { ...PODMAN, CgroupVersion: "2" }, []],
])("the limits that an engine would ignore if it %s", (_what, info, unenforced) => {
  expect(parseTraits(info).unenforced).toEqual(unenforced);
});
