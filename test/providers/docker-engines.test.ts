// Finding an engine, and losing it.
import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { Computer, sandboxed } from "sandcall";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { BASE_IMAGE, canStartEngine, docker, importBase, startEngine } from "../support/docker-engine.js";
import { certificateFolder, scratchFolder, standInSsh, tlsRelay } from "../support/docker-relays.js";
import { failsWith } from "../support/failure.js";
import { isRoot, missing } from "../support/requirements.js";
import { dockerTarget, hasDocker } from "../support/targets.js";

const { start } = dockerTarget;
const ENGINE = process.env.DOCKER_HOST ?? "unix:///var/run/docker.sock";
afterEach(() => void vi.unstubAllEnvs());

async function expectToWork() {
  await using computer = await start();
  const bytes = Buffer.alloc(3e6, "abc");
  expect(bytes.equals(await sandboxed("default", { computer })((given: Buffer) => given)(bytes))).toBe(true);
}

describe.skipIf(!hasDocker)("finding the engine", () => {
  test("auto takes Docker if an engine answers, and local if none does", { tags: "needs-local" }, async () => {
    vi.stubEnv("SANDCALL_PROVIDER", undefined);
    await using first = await Computer.start();
    vi.stubEnv("DOCKER_HOST", `unix://${scratchFolder()}/absent.sock`);
    await using second = await Computer.start();
    expect([first.provider, second.provider]).toEqual(["docker", "local"]);
    await failsWith(start(), "UNAVAILABLE", /No Docker engine answers at .*absent.sock \(from DOCKER_HOST\).*Start/);
    vi.unstubAllEnvs();
  });

  test("follows the CLI's current context, then DOCKER_CONTEXT, then DOCKER_HOST", async () => {
    vi.stubEnv("DOCKER_CONFIG", scratchFolder());
    vi.stubEnv("DOCKER_HOST", undefined);
    const context = (...args: string[]) => execFileSync("docker", ["context", ...args], { stdio: "pipe" });
    context("create", "real", "--docker", `host=${ENGINE}`);
    context("create", "away", "--docker", `host=unix://${scratchFolder()}/absent.sock`);
    context("use", "away");
    await failsWith(start(), "UNAVAILABLE", 'from the Docker context "away"');
    vi.stubEnv("DOCKER_CONTEXT", "real");
    await expectToWork();
    vi.stubEnv("DOCKER_CONTEXT", "unknown");
    await failsWith(start(), "UNAVAILABLE", '"unknown" does not exist');
    vi.stubEnv("DOCKER_HOST", "ftp://engine");
    await failsWith(start(), "INVALID_ARGUMENT", "from DOCKER_HOST");
  });

  test("speaks TLS with a client certificate, and checks the engine's", async () => {
    const certificates = certificateFolder();
    vi.stubEnv("DOCKER_HOST", await tlsRelay(ENGINE, certificates));
    vi.stubEnv("DOCKER_TLS_VERIFY", "1");
    vi.stubEnv("DOCKER_CERT_PATH", certificates);
    await expectToWork();
    vi.stubEnv("DOCKER_CERT_PATH", certificateFolder());
    await failsWith(start(), "UNAVAILABLE", /certificate/);
  });

  test("goes through the system's ssh, and passes on its complaint", async () => {
    const { PATH } = process.env;
    const folder = standInSsh(`while [ "$1" != -- ]; do shift; done; shift 2; DOCKER_HOST=${ENGINE} exec "$@"`);
    vi.stubEnv("DOCKER_HOST", "ssh://builder@engine.invalid:2222");
    vi.stubEnv("PATH", `${folder}:${PATH}`);
    await expectToWork();
    const args = readFileSync(join(folder, "args"), "utf8");
    expect(args).toContain("-l builder -p 2222 -- engine.invalid docker system dial-stdio");
    vi.stubEnv("PATH", `${standInSsh("echo 'Host key verification failed.' >&2; exit 255")}:${PATH}`);
    await failsWith(start(), "UNAVAILABLE", "Host key verification failed");
  });

  test("says how to get permission for the socket", async () => {
    const socket = join(scratchFolder(), "closed.sock");
    const server = createServer().listen(socket);
    onTestFinished(() => void server.close());
    await once(server, "listening");
    chmodSync(socket, 0);
    const program = `import { Computer } from "sandcall";
      await Computer.start({ provider: "docker" }).catch((error) => console.log(error.code, error.message));`;
    // Without this capability, root too is bound by a file's mode.
    const args = [
      ...(isRoot ? ["--bounding-set=-dac_override"] : []),
      process.execPath,
      "--input-type=module",
      "-e",
      program,
    ];
    vi.stubEnv("DOCKER_HOST", `unix://${socket}`);
    const { stdout } = await promisify(execFile)("setpriv", args);
    expect(stdout).toMatch(/^UNAUTHORIZED No permission.*closed.sock.*usermod/);
  });
});

const noOwnEngine =
  !hasDocker ||
  missing(
    canStartEngine(),
    "The right to start an engine",
    "apt-get install docker.io mmdebstrap, and run the tests as root",
  );

describe.skipIf(noOwnEngine)("an engine of its own", () => {
  let engine: Awaited<ReturnType<typeof startEngine>>;
  beforeAll(async () => {
    const runc = execFileSync("sh", ["-c", "command -v runc"], { encoding: "utf8" }).trim();
    engine = await startEngine({ flags: [`--add-runtime=second=${runc}`] });
    importBase(engine.host);
  });
  afterAll(() => engine?.remove());

  test("runs a computer under the runtime that is asked for", async () => {
    vi.stubEnv("DOCKER_HOST", engine.host);
    await using computer = await start({ image: BASE_IMAGE, runtime: "second" });
    expect((await computer.exec("echo up")).stdout).toBe("up\n");
    expect(docker(["inspect", "-f", "{{.HostConfig.Runtime}}", docker(["ps", "-q"])])).toBe("second");
  });

  test("that restarts in a call is named as the cause, and a named computer comes back", async () => {
    vi.stubEnv("DOCKER_HOST", engine.host);
    vi.stubEnv("SANDCALL_HOME", scratchFolder());
    const options = { image: BASE_IMAGE, name: "survivor" };
    const [named, unnamed] = await Promise.all([start(options), start({ image: BASE_IMAGE })]);
    await named.files.write("note", "kept");
    const running = await named.spawn(["cat"]);
    await Promise.all([failsWith(running.wait(), "DISCONNECTED", /Docker engine.*restart/), engine.stop()]);
    await Promise.all([named.stop(), unnamed.stop()]);
    await engine.start();
    const again = await start(options);
    expect(await again.files.readText("note")).toBe("kept");
    await again.destroy();
    expect(docker(["ps", "-aq"])).toBe("");
  });
});
