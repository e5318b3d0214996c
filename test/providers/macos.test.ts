// @module-tag needs-unshare
// The host's path to Docker, in a process that takes itself for macOS and has no /proc, /sys or /run. It is still
// Linux, so this finds what sandcall assumes of Linux, not how macOS or Docker Desktop behave.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { throughHostName } from "../../host/providers/docker/images-build.js";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { alteringRelay } from "../support/docker-relays.js";
import { hasDocker } from "../support/targets.js";

/** Returns a function that runs Node on a machine whose only engine is at `socket`, within the home folder. */
async function machineWith(socket: string, platform = "darwin") {
  const home = mkdtempSync("/tmp/sc-");
  onTestFinished(() => rmSync(home, { recursive: true, force: true }));
  for (const folder of [dirname(socket), "T"]) mkdirSync(join(home, folder), { recursive: true });
  await alteringRelay(process.env.DOCKER_HOST, { socket: join(home, socket) });
  // The daemon drops NODE_OPTIONS, so it gets the platform through a script that stands in for Node.
  const [node, preload] = [join(home, "node"), join(home, "platform.cjs")];
  writeFileSync(node, `#!/bin/sh\nexec "${process.execPath}" --require "${preload}" "$@"`, { mode: 0o755 });
  writeFileSync(
    preload,
    `Object.defineProperty(process, "platform", { value: "${platform}" }); process.execPath = "${node}";`,
  );
  const env = {
    HOME: home,
    PATH: process.env.PATH,
    TMPDIR: join(home, "T"),
    XDG_RUNTIME_DIR: platform === "linux" ? home : undefined,
    ESBUILD_BINARY_PATH: createRequire(import.meta.url).resolve(`@esbuild/linux-${process.arch}/bin/esbuild`),
  };
  const hidden = platform === "linux" ? "/run" : "/proc /sys /run";
  const hide = `for folder in ${hidden}; do mount -t tmpfs none $folder || exit; done; exec "$@"`;
  const wrapper = ["--user", "--map-root-user", "--mount", "sh", "-c", hide, "sh", node];
  return async (...args: string[]) => (await execa("unshare", [...wrapper, ...args], { env, extendEnv: false })).stdout;
}

describe.skipIf(!hasDocker)("standing in for macOS", () => {
  test("a program finds Docker Desktop's socket, and calls, copies, snapshots and restarts there", async () => {
    const node = await machineWith(".docker/run/docker.sock");
    const volume = `test-${process.pid}-${Date.now()}`;
    onTestFinished(() => void docker(["volume", "rm", "-f", volume]));
    const program = `import { Computer, sandboxed } from "sandcall";
      const options = { name: "work", image: "${BASE_IMAGE}", mounts: [{ source: "${volume}", target: "/data" }] };
      const first = await Computer.start(options);
      const platform = await sandboxed("default", { computer: first })(() => process.platform)();
      await first.files.upload("LICENSE", "/data/license");
      const { id } = await first.snapshots.create();
      await first.exec("rm /data/license");
      await first.snapshots.restore(id);
      await first.stop();
      const second = await Computer.start(options);
      console.log(process.platform, second.provider, platform, await second.files.exists("/data/license"));
      await second.snapshots.delete(id);
      await second.destroy();`;
    expect(await node("--input-type=module", "-e", program)).toBe("darwin docker linux true");
  });

  test("the command line keeps a computer in the daemon", async () => {
    const node = await machineWith(".docker/run/docker.sock");
    try {
      await node("dist/cli.cjs", "start", "--image", BASE_IMAGE);
      expect(await node("dist/cli.cjs", "exec", "uname")).toBe("Linux");
      await node("dist/cli.cjs", "rm", "--force", "default");
    } finally {
      await node("dist/cli.cjs", "stop", "--daemon");
    }
  });

  test("doctor finds a Podman machine's socket, and has no complaint", async () => {
    const node = await machineWith("T/podman/podman-machine-default-api.sock");
    const report = await node("dist/cli.cjs", "doctor");
    expect(report).toMatch(/answers at unix:.*podman-machine-default-api.sock.*Ready: .* docker provider/s);
    expect(report).not.toMatch(/^NO/m);
  });
});

test.skipIf(!hasDocker)("on Linux, rootless Podman's socket is found", async () => {
  const node = await machineWith("podman/podman.sock", "linux");
  const program = `import { Computer } from "sandcall";
    const computer = await Computer.start({ image: "${BASE_IMAGE}" });
    console.log(computer.provider);
    await computer.stop();`;
  expect(await node("--input-type=module", "-e", program)).toBe("docker");
});

test("a build in a virtual machine reaches the host's loopback by name", () => {
  const args = {
    http_proxy: "http://me:pw@127.0.0.1:3128",
    no_proxy: "localhost",
    PIP_INDEX_URL: "http://localhost/simple",
  };
  expect(throughHostName(args)).toEqual({
    http_proxy: "http://me:pw@host.docker.internal:3128",
    no_proxy: "localhost",
    PIP_INDEX_URL: "http://host.docker.internal/simple",
    PIP_TRUSTED_HOST: "host.docker.internal",
  });
  const remote = { https_proxy: "http://proxy.example:3128", PIP_INDEX_URL: "https://mirror.example/simple" };
  expect(throughHostName(remote)).toEqual(remote);
});
