import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { buildImage } from "../support/build-image.js";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { failsWith } from "../support/failure.js";
import { tarball, wheel } from "../support/packages.js";
import { dockerTarget, hasDocker } from "../support/targets.js";

const imageFile = (name: string) => readFileSync(new URL(`../../images/${name}`, import.meta.url), "utf8");

const lookalike = (user: string, rest: string) => `FROM sandcall-test-python
USER root
RUN rm -r /usr/local/bin/node /usr/local/bin/np? /usr/local/lib/node_modules \\
 && userdel sandcall && useradd -m -u 1000 -G audio ${user}
ENV HOME=/home/${user} DISPLAY=:1
${rest}`;

/** Starts as root, with a home that is cua's. Its only Python is one that uv manages, and uv is not on the PATH. */
const XFCE = lookalike(
  "cua",
  `RUN real=$(readlink -f /usr/bin/python3) && name=$(basename $real) \\
 && managed=$HOME/.local/share/uv/python/cpython-$(python3 -V | cut -c8-)-linux-$(uname -m)-gnu \\
 && mkdir -p $managed/bin $managed/lib $HOME/.local/bin && mv $real $managed/bin && mv /usr/lib/$name $managed/lib \\
 && ln -s $name $managed/bin/python3 && rm -r /usr/bin/python3 /usr/lib/python3 \\
 && mv /usr/local/bin/uv $HOME/.local/bin && chown -R cua $HOME`,
);
const KASM = lookalike("kasm-user", "USER 1000");

describe.skipIf(!hasDocker)("Computer.attach", { timeout: 90_000 }, () => {
  const containers: string[] = [];
  const run = (image: string, ...flags: string[]) => {
    containers.push(docker(["run", "-d", "--init", "--network=none", ...flags, image, "sleep", "1000"]));
    return containers.at(-1) as string;
  };
  const programsIn = (container: string) =>
    docker(["top", container, "-o", "pid,comm"])
      .split("\n")
      .slice(1)
      .map((line) => line.split(/\s+/)[1]);
  const UNTOUCHED = ["docker-init", "sleep"];
  let xfce: string;

  beforeAll(async () => {
    await buildImage(
      "sandcall-test-python",
      imageFile("Dockerfile"),
      "--target=slim",
      `--build-arg=BASE=${BASE_IMAGE}`,
    );
    await Promise.all([buildImage("sandcall-test-xfce", XFCE), buildImage("sandcall-test-kasm", KASM)]);
    xfce = run("sandcall-test-xfce");
  }, 600_000);
  afterAll(() => void docker(["rm", "-f", ...containers]));

  test("runs functions and installs as the desktop's user, on its display, with the host's Node", async () => {
    await using computer = await Computer.attach({ container: xfce, env: { GIVEN: "yes" } });
    const look = sandboxed("e", { computer })(() => [process.version, process.env.DISPLAY, process.env.GIVEN]);
    expect(await look()).toEqual([process.version, ":1", "yes"]);
    expect((await computer.exec("id -un; id -Gn; pwd")).stdout).toBe("cua\ncua audio\n/home/cua\n");

    const [python, node] = [wheel("pyprobe", "1.0"), await tarball("jsprobe", "2.0.0")];
    for (const { fileName, bytes } of [python, node]) await computer.files.write(fileName, bytes);
    await computer.venvInstall("e", [`/home/cua/${python.fileName}`]);
    await computer.npmInstall("e", [`/home/cua/${node.fileName}`]);
    expect((await computer.venvCmd("e", "pyprobe && jsprobe")).stdout).toBe("1.0\n2.0.0\n");
  });

  test("leaves the container running on stop(), with its files and none of the guest's processes", async () => {
    const copyOfNode = "stat -c '%i %z' $(command -v node)";
    const first = await Computer.attach({ container: xfce });
    const { stdout: copy } = await first.exec(copyOfNode);
    await first.spawn("env -i setsid tail -f /dev/null & tail -f /dev/null");
    await expect.poll(() => programsIn(xfce).filter((name) => name === "tail")).toHaveLength(2);
    await failsWith(first.destroy(), "INVALID_ARGUMENT", "stop()");
    await first.stop();
    expect(programsIn(xfce)).toEqual(UNTOUCHED);
    await failsWith(first.exec("true"), "DISCONNECTED", "Attach again");

    await using second = await Computer.attach({ container: xfce });
    expect(copy).toMatch(/^\d+ /);
    expect((await second.exec(copyOfNode)).stdout).toBe(copy);
  });

  test("ends the processes of a guest that was killed, and those of a host that was", async () => {
    const computer = await Computer.attach({ container: xfce });
    await failsWith(computer.exec("kill -9 $PPID; tail -f /dev/null"), "DISCONNECTED", "signal 9");
    await computer.stop();
    expect(programsIn(xfce)).toEqual(UNTOUCHED);

    const script = `const { Computer } = await import("sandcall");
      await (await Computer.attach({ container: "${xfce}" })).spawn("tail -f /dev/null");
      console.log("ready");`;
    const host = spawn(process.execPath, ["--input-type=module", "-e", script], { stdio: ["ignore", "pipe", 2] });
    onTestFinished(() => void host.kill("SIGKILL"));
    await once(host.stdout as NodeJS.ReadableStream, "data");
    host.kill("SIGKILL");
    await expect.poll(() => programsIn(xfce), { timeout: 20_000 }).toEqual(UNTOUCHED);
  });

  test("gives a home to one of two that race, and another user a home of its own", async () => {
    const container = run("sandcall-test-kasm");
    const attempts = [Computer.attach({ container }), Computer.attach({ container })];
    await using winner = await Promise.any(attempts);
    await failsWith(Promise.all(attempts), "UNAVAILABLE", "already has a computer attached in /home/kasm-user");
    expect((await winner.exec("id -un; echo $DISPLAY")).stdout).toBe("kasm-user\n:1\n");
    await using root = await Computer.attach({ container, user: "root" });
    expect((await root.exec("pwd")).stdout).toBe("/root\n");
  });

  test("names cua.Dockerfile where the host's Node does not run, and what that builds needs no copy", async () => {
    const container = run("sandcall-test-kasm");
    docker(["exec", "-u0", container, "sh", "-c", "rm /usr/lib/*/libstdc++.so*"]);
    await failsWith(Computer.attach({ container }), "UNAVAILABLE", /libstdc\+\+.*images\/cua\.Dockerfile/s);
    expect(docker(["exec", container, "ls", "/home/kasm-user/.sandcall/runtime"])).toBe("");

    const flags = ["--build-arg=BASE=sandcall-test-kasm", `--build-arg=NODE=${BASE_IMAGE}`];
    const image = await buildImage("sandcall-test-cua", imageFile("cua.Dockerfile"), ...flags);
    const readOnly = run(image, "--read-only", "--tmpfs=/tmp", "--tmpfs=/home/kasm-user:uid=1000,exec");
    await using computer = await Computer.attach({ container: readOnly });
    const { stdout } = await computer.exec("id -un; command -v node; npm -v; ls .sandcall/runtime");
    expect(stdout).toMatch(/^kasm-user\n\/usr\/local\/bin\/node\n[\d.]+\nguest-\w+\n$/);
  });

  test("refuses what it cannot enforce, and a container that it cannot use", async () => {
    for (const [option, value] of Object.entries({ network: "none", limits: { pids: 9 }, mounts: [] })) {
      const attaching = Computer.attach({ container: xfce, [option]: value });
      await failsWith(attaching, "INVALID_ARGUMENT", `${option} cannot be enforced`);
    }
    await failsWith(Computer.attach({} as never), "INVALID_ARGUMENT", "{ container }");
    await failsWith(Computer.attach({ container: "../info" }), "INVALID_ARGUMENT", "name or id");
    await failsWith(Computer.attach({ container: "sandcall-test-absent" }), "NOT_FOUND", "docker ps");
    await failsWith(Computer.attach({ container: xfce, user: "absent" }), "UNAVAILABLE", "absent");

    const container = run("sandcall-test-kasm", "--read-only");
    await failsWith(Computer.attach({ container }), "UNAVAILABLE", "write to its home");
    docker(["stop", "-t0", container]);
    await failsWith(Computer.attach({ container }), "UNAVAILABLE", "docker start");

    await using own = await dockerTarget.start();
    const its = docker(["ps", "-q", "--filter", `label=sandcall.computer=${own.id}`]);
    await failsWith(Computer.attach({ container: its }), "INVALID_ARGUMENT", "is a sandcall computer");
  });
});
