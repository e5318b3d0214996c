// What sandcall removes from an engine, and what it must leave.
import { randomUUID } from "node:crypto";
import { Computer } from "sandcall";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { alteringRelay } from "../support/docker-relays.js";
import { dockerTarget, hasDocker } from "../support/targets.js";

const unique = () => `test-${randomUUID()}`;
const labelled = (kind: string[], label: string) => docker([...kind, "-q", "--filter", `label=sandcall.${label}`]);
const exists = (what: string) => docker(["inspect", "-f", "{{.Id}}", what]) !== "";
afterEach(() => void vi.unstubAllEnvs());

describe.skipIf(!hasDocker)("deleting", () => {
  test("spares the user's commits of a computer and their containers, which inherit its labels", async () => {
    const [name, tag] = [unique(), unique()];
    const first = await dockerTarget.start({ name, image: BASE_IMAGE });
    onTestFinished(() => Computer.remove(name).catch(() => {}));
    await first.stop();
    // Other limits put a commit of sandcall's own under the container.
    await (await dockerTarget.start({ name, limits: { pids: 500 } })).stop();
    const container = labelled(["ps", "-a"], `name=${name}`);
    const [tagged, untagged] = [docker(["commit", container, tag]), docker(["commit", container])];
    const theirs = docker(["create", "--network=none", tag]);
    onTestFinished(() => {
      docker(["rm", theirs]);
      docker(["rmi", tag, untagged]);
    });

    await (await dockerTarget.start({ name, limits: { pids: 500 } })).destroy();
    expect([tagged, untagged, theirs].map(exists)).toEqual([true, true, true]);
    expect(() => exists(container)).toThrow(/no such/i);
  });

  test("chained snapshots, oldest first, leaves no image on an engine that keeps untagged parents", async () => {
    // The containerd image store keeps them. With this option, any store does.
    const address = (path: string, method: string) =>
      method === "DELETE" && path.startsWith("/images/") ? `${path.replace(/\?.*/, "")}?noprune=1` : path;
    vi.stubEnv("DOCKER_HOST", await alteringRelay(process.env.DOCKER_HOST, { address }));
    const computer = await dockerTarget.start({ image: BASE_IMAGE });
    onTestFinished(() => computer.destroy());
    const ids: string[] = [];
    for (const round of ["a", "b", "c"]) {
      await computer.files.write(round, round);
      const { id } = await computer.snapshots.create();
      await computer.snapshots.restore(id);
      ids.push(id);
    }
    await computer.destroy();
    for (const id of ids.slice(0, 2)) await computer.snapshots.delete(id);
    const fork = await computer.snapshots.fork(ids[2]!);
    onTestFinished(() => fork.destroy());
    await computer.snapshots.delete(ids[2]!);
    expect((await fork.exec("cat a b c")).stdout).toBe("abc");
    await fork.destroy();
    vi.unstubAllEnvs();
    expect(ids.map((id) => labelled(["images", "-a"], `snapshot=${id}`))).toEqual(["", "", ""]);
    expect(exists(BASE_IMAGE)).toBe(true);
  });
});
