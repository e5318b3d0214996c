import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { Computer, type ProgressEvent, type StartOptions } from "sandcall";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { buildImage } from "../support/build-image.js";
import { BASE_IMAGE, docker } from "../support/docker-engine.js";
import { failsWith } from "../support/failure.js";
import { serveRegistry } from "../support/image-registry.js";
import { hasDocker } from "../support/targets.js";

const start = (options: StartOptions = {}) => Computer.start({ provider: "docker", ...options });
const made = new Set<string>();
let config: string;
const configure = (settings: object) => writeFileSync(path.join(config, "config.json"), JSON.stringify(settings));

beforeEach(() => {
  config = mkdtempSync(path.join(tmpdir(), "sandcall-docker-config-"));
  vi.stubEnv("DOCKER_CONFIG", config);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  rmSync(config, { recursive: true });
});
afterAll(() => {
  for (const image of [...made].reverse()) if (docker(["images", "-q", image])) docker(["rmi", "-f", image]);
});

describe.skipIf(!hasDocker)("the default image", () => {
  const base = `sandcall-test-quick-${randomUUID()}`;

  /** A base on which the real Dockerfile builds in moments, since its installers are these scripts. */
  async function useBase(aptGet: string) {
    const pip = 'mkdir -p /tmp/uv/bin; echo "$https_proxy $PIP_INDEX_URL" | tr a-z A-Z >/tmp/uv/bin/uv';
    const script = (name: string, body: string) =>
      `echo ${btoa(`#!/bin/sh\n${body}`)} | base64 -d >/usr/local/bin/${name} && chmod +x /usr/local/bin/${name}`;
    await buildImage(base, `FROM ${BASE_IMAGE}\nRUN ${script("apt-get", aptGet)} && ${script("pip", pip)} # ${base}`);
    made.add(base);
    vi.stubEnv("SANDCALL_BASE_IMAGE", base);
  }

  async function build() {
    const events: ProgressEvent[] = [];
    const computer = await start({ onProgress: (event) => events.push(event) });
    onTestFinished(() => computer.stop());
    const image = /^Built (\S+)/.exec(events.at(-1)?.message ?? "")?.[1];
    if (image) made.add(image);
    return { computer, events, image };
  }

  test("has Node, npm, Python and uv", async () => {
    await using computer = await start();
    const { stdout } = await computer.exec("node -v && npm -v && python3 -V && uv -V");
    expect(stdout).toMatch(/^v\d+.*\n\d+.*\nPython 3.*\nuv \d/);
  });

  test("is built once for starts that race, here or in another process, and again when its base changes", async () => {
    await useBase("seq 2000");
    const script = `const { Computer } = await import("sandcall");
      await (await Computer.start({ provider: "docker", onProgress: (event) => console.log(event.message) })).stop();`;
    const [one, two, { stdout }] = await Promise.all([
      build(),
      build(),
      promisify(execFile)(process.execPath, ["--input-type=module", "-e", script]),
    ]);
    const builtThere = /^Built (\S+)/m.exec(stdout)?.[1];
    expect([one.image, builtThere].filter(Boolean)).toHaveLength(1);
    expect(two.image).toBe(one.image);
    expect(one.events.length + stdout.split("\n").length).toBeLessThan(1000);
    const image = (one.image ?? builtThere) as string;
    made.add(image);
    expect(docker(["inspect", "-f", '{{index .Config.Labels "sandcall.managed"}}', image])).toBe("true");
    expect((await build()).events).toEqual([]);

    made.add(docker(["images", "-q", base]));
    await useBase("true");
    const rebuilt = await build();
    expect(rebuilt.image).toMatch(/^sandcall-slim:/);
    expect(rebuilt.image).not.toBe(image);
  }, 180_000);

  test("is built through the host's proxy and pip mirror, and keeps neither's password", async () => {
    await useBase('echo "using $https_proxy"');
    vi.stubEnv("https_proxy", "http://me:proxy-secret@127.0.0.1:9");
    vi.stubEnv("PIP_INDEX_URL", "http://me:mirror-secret@127.0.0.1:9/simple");
    const { computer, image, events } = await build();
    const { stdout: seen } = await computer.exec("cat /usr/local/bin/uv");
    expect(seen).toBe("HTTP://ME:PROXY-SECRET@127.0.0.1:9 HTTP://127.0.0.1:9/SIMPLE\n");
    const layers = docker(["history", "-q", image as string]).match(/^\w+$/gm) ?? [];
    const kept = docker(["inspect", ...layers]) + docker(["history", "--no-trunc", image as string]);
    expect(kept).toContain("127.0.0.1:9/simple");
    expect(kept + JSON.stringify(events)).not.toContain("secret");
  }, 120_000);

  test("fails with the build's last output when a step fails", async () => {
    await useBase('echo "E: no way through $https_proxy" >&2; false');
    vi.stubEnv("https_proxy", "http://me:proxy-secret@127.0.0.1:9");
    const message = /Could not build.*non-zero code: 1.*last output:.*E: no way through http:\/\/127.0.0.1:9$/s;
    await failsWith(start({ onProgress() {} }), "UNAVAILABLE", message);
  }, 60_000);
});

describe.skipIf(!hasDocker)("a named image", () => {
  let open: Awaited<ReturnType<typeof serveRegistry>>;
  let guarded: typeof open;
  beforeAll(async () => {
    [open, guarded] = await Promise.all([serveRegistry(), serveRegistry("me:pass:word")]);
  });
  afterAll(() => {
    for (const registry of [open, guarded]) registry.close();
  });

  /** These images hold no programs, so a start gets as far as the pull, and no further. */
  async function pulls(image: string, options: StartOptions = { onProgress() {} }) {
    made.add(image);
    await expect(start({ image, ...options })).rejects.not.toThrow(/pull|no such image/i);
    expect(docker(["images", "-q", image])).not.toBe("");
  }

  test("is waited for while its pull is under way, with progress, on stderr by default", async () => {
    let release = () => {};
    const image = await open.publish("slow", new Promise((resolve) => (release = resolve)));
    const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    const events: ProgressEvent[] = [];
    const settled = vi.fn();
    const starts = [pulls(image, { onProgress: (event) => events.push(event) }), pulls(image, {})];
    for (const each of starts) each.then(settled, settled);
    await vi.waitFor(() => {
      expect(events).toContainEqual({ stage: "pull", message: expect.stringMatching(/\d\.\d of 2\.0 MB/) });
      expect(stderr).toHaveBeenCalledWith(expect.stringContaining(`sandcall: pull: Pulling ${image}`));
    }, 30_000);
    expect(settled).not.toHaveBeenCalled();
    release();
    await Promise.all(starts);
    expect(events.at(-1)).toEqual({ stage: "pull", message: `Pulled ${image}` });
    expect(open.requests).toContain("/v2/slow/manifests/latest");
    expect(open.requests).not.toContain("/v2/slow/tags/list");
  }, 60_000);

  test("that is missing, or is no name, is an error that says so", async () => {
    await failsWith(start({ image: `${open.host}/absent:1` }), "NOT_FOUND", /absent:1.*Check its name and tag/s);
    for (const name of ["two words", "../info", "Capitals"]) {
      await failsWith(start({ image: `${open.host}/${name}` }), "INVALID_ARGUMENT", "team/tools:1.2");
    }
  });

  test("is pulled with the login in config.json", async () => {
    const image = await guarded.publish("by-file");
    await failsWith(start({ image }), "UNAUTHORIZED", "docker login");
    configure({ auths: { [`https://${guarded.host}/v1/`]: { auth: btoa("me:pass:word") } } });
    await pulls(image);
  });

  test("is pulled with a credential helper's login, and a missing helper stops only a private pull", async () => {
    const image = await guarded.publish("by-helper");
    configure({ credsStore: "absent" });
    await failsWith(start({ image }), "UNAUTHORIZED", "docker-credential-absent is not on the PATH");
    await pulls(await open.publish("public"));

    const helper = `#!/bin/sh\n[ "$1 $(cat)" = "get ${guarded.host}" ] && echo '{"Username":"me","Secret":"pass:word"}'`;
    writeFileSync(path.join(config, "docker-credential-test"), helper, { mode: 0o755 });
    vi.stubEnv("PATH", `${config}:${process.env.PATH}`);
    configure({ credsStore: "absent", credHelpers: { [guarded.host]: "test" } });
    await pulls(image);
  });
});
