import { type Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Archive, type Files, npmProject, pythonProject, tarball, wheel } from "../support/packages.js";
import { targets } from "../support/targets.js";

const PATIENT = { timeout: 60_000 };

describe.each(targets)("environments on $label", ({ label, start }) => {
  /** For slow tests of what the guest does alike under every provider. */
  const testOnce = label === targets[0]?.label ? test : () => {};
  let computer: Computer;
  let home: string;
  beforeAll(async () => {
    computer = await start();
    home = (await computer.exec("echo $HOME")).stdout.trim();
  });
  afterAll(() => computer?.stop());

  async function upload(archive: Archive | Promise<Archive>, folder = ".") {
    const { fileName, bytes } = await archive;
    await computer.files.write(`${home}/${folder}/${fileName}`, bytes);
    return `${folder}/${fileName}`;
  }

  async function uploadFolder(folder: string, files: Files) {
    await computer.files.mkdir(`${home}/${folder}`);
    for (const [name, text] of Object.entries(files)) await computer.files.write(`${home}/${folder}/${name}`, text);
    return `./${folder}`;
  }

  async function output(env: string, command: string) {
    const { stdout, stderr, exitCode } = await computer.venvCmd(env, command);
    expect(exitCode, stderr).toBe(0);
    return stdout.trim();
  }

  const listed = async (env: string) => (await computer.listEnvs()).find(({ name }) => name === env);
  const appears = (file: string) => expect.poll(() => computer.files.exists(`${home}/${file}`), PATIENT).toBe(true);
  const fromPython = (env: string, name: string, field = "value") =>
    sandboxed(env, { computer }).python<[string, string], string>(`
      def read(name, field):
          import importlib
          return getattr(importlib.import_module(name), field)
    `)(name, field);
  const fromNode = (env: string, name: string, field = "value") =>
    sandboxed(env, { computer })((name: string, field: string) => require(name)[field] as string)(name, field);
  const workerPid = (env: string) => sandboxed(env, { computer })(() => process.pid)();

  test("an empty list makes an environment with a working venv, and removeEnv takes it away", async () => {
    await computer.venvInstall("fresh", []);
    expect(await listed("fresh")).toEqual({ name: "fresh", pip: {}, npm: {} });
    expect(await output("fresh", "python -c 'import sys; print(sys.prefix != sys.base_prefix)'")).toBe("True");
    expect(await output("fresh", "pip list")).toMatch(/^Package/);
    expect(await output("fresh", "python -m pip freeze")).toBe("");
    await computer.removeEnv("fresh");
    expect(await listed("fresh")).toBeUndefined();
    await expect(computer.removeEnv("fresh")).rejects.toMatchObject({ code: "NOT_FOUND" });
  });

  testOnce("two environments hold different versions, and warm workers see an upgrade", async () => {
    const installVersion = async (env: string, version: string) => {
      await computer.venvInstall(env, [await upload(wheel("twin", version))]);
      await computer.npmInstall(env, [await upload(tarball("@test/twin", version))]);
    };
    const versionsIn = async (env: string) => [await fromPython(env, "twin"), await fromNode(env, "@test/twin")];
    await installVersion("one", "1.0.0");
    await installVersion("two", "2.0.0");
    expect(await versionsIn("one")).toEqual(["1.0.0", "1.0.0"]);
    expect(await versionsIn("two")).toEqual(["2.0.0", "2.0.0"]);

    await installVersion("one", "3.0.0");
    expect(await versionsIn("one")).toEqual(["3.0.0", "3.0.0"]);
    expect(await listed("one")).toEqual({ name: "one", pip: { twin: "3.0.0" }, npm: { "@test/twin": "3.0.0" } });
    await computer.removeEnv("two");
    await expect(fromPython("two", "twin")).rejects.toThrow("No module named");
  });

  testOnce("five installs into one environment at once all land, with their commands", async () => {
    const wheels = await Promise.all(["pa", "pb", "pc"].map((name) => upload(wheel(name, "1.0", { value: name }))));
    const tarballs = await Promise.all(["na", "nb"].map((name) => upload(tarball(name, "1.0.0", { value: name }))));
    await Promise.all([
      ...wheels.map((path) => computer.venvInstall("busy", [path])),
      ...tarballs.map((path) => computer.npmInstall("busy", [path])),
    ]);
    expect(await output("busy", "pa && pb && pc && na && nb")).toBe("pa\npb\npc\nna\nnb");
    expect(await output("busy", "pip check")).toContain("No broken requirements");
  });

  testOnce("a running call keeps the packages it started with", async () => {
    await computer.venvInstall("live", [await upload(wheel("live", "1.0"))]);
    const running = sandboxed("live", { computer }).python<[string], string[]>(`
      def straddle(home):
          import live, os, time
          open(home + "/live-started", "w").close()
          while not os.path.exists(home + "/live-upgraded"):
              time.sleep(0.01)
          import live.lazy
          return [live.value, live.lazy.value]
    `)(home);
    await appears("live-started");
    await computer.venvInstall("live", [await upload(wheel("live", "2.0"))]);
    await computer.files.write(`${home}/live-upgraded`, "");
    expect(await running).toEqual(["1.0", "1.0"]);
    expect(await fromPython("live", "live.lazy")).toBe("2.0");
  });

  testOnce("what pip installs by hand reaches warm workers and survives later installs", async () => {
    await computer.venvInstall("hand", [await upload(wheel("byhand", "1.0"))]);
    expect(await fromPython("hand", "byhand")).toBe("1.0");
    await output("hand", `pip install "${home}/${await upload(wheel("byhand", "2.0"))}"`);
    expect(await fromPython("hand", "byhand")).toBe("2.0");
    await computer.npmInstall("hand", [await upload(tarball("later", "1.0.0"))]);
    expect(await output("hand", "byhand")).toBe("2.0");
  });

  describe("an install that does not finish leaves the environment as it was", () => {
    const before = { name: "safe", pip: { safe: "1.0" }, npm: { safe: "1.0.0" } };
    beforeAll(async () => {
      await computer.venvInstall("safe", [await upload(wheel("safe", "1.0"))]);
      await computer.npmInstall("safe", [await upload(tarball("safe", "1.0.0"))]);
    });
    async function expectUnchanged() {
      expect(await listed("safe")).toEqual(before);
      expect([await fromPython("safe", "safe"), await fromNode("safe", "safe")]).toEqual(["1.0", "1.0.0"]);
    }
    const upgradeThatRuns = (postinstall: string) =>
      upload(tarball("safe", "2.0.0", { manifest: { scripts: { postinstall } } }));

    test("when a Python build fails", async () => {
      const broken = await uploadFolder("broken", pythonProject('raise SystemExit("libfoo is missing")'));
      await expect(computer.venvInstall("safe", [await upload(wheel("safe", "2.0")), broken])).rejects.toMatchObject({
        code: "INSTALL_FAILED",
        message: expect.stringMatching(/\.\/broken into "safe".*libfoo is missing/s),
      });
      await expectUnchanged();
    });

    test("when npm is killed after it has replaced the files", async () => {
      // The script's shell is npm's child.
      await expect(computer.npmInstall("safe", [await upgradeThatRuns("kill -9 $PPID")])).rejects.toMatchObject({
        code: "INSTALL_FAILED",
      });
      await expectUnchanged();
    });

    test("when it is aborted, which also ends its scripts", async () => {
      const stop = new AbortController();
      const slow = await upgradeThatRuns('echo $$ > "$HOME/pid"; touch "$HOME/script-started"; exec sleep 60');
      const outcome = computer.npmInstall("safe", [slow], { signal: stop.signal }).catch((error) => error);
      await appears("script-started");
      await expectUnchanged();
      stop.abort();
      expect(await outcome).toMatchObject({ code: "ABORTED" });
      const commandLine = async () => (await computer.exec('cat "/proc/$(cat "$HOME/pid")/cmdline"')).stdout;
      await expect.poll(commandLine, PATIENT).toBe("");
      await expectUnchanged();
    });

    test("when it times out", async () => {
      const slow = await uploadFolder("slow", pythonProject("time.sleep(60)"));
      await expect(computer.venvInstall("safe", [slow], { timeoutMs: 300 })).rejects.toMatchObject({ code: "TIMEOUT" });
      await expectUnchanged();
    });
  });

  testOnce("a path is installed afresh though its version is the same", async () => {
    for (const value of ["first", "second"]) {
      const built = wheel("pyfolder", "1.0", { value });
      const project = await uploadFolder("py folder", pythonProject("pass", built.fileName));
      await upload(built, project);
      const named = `pyurl @ file://${home}/${(await upload(wheel("pyurl", "1.0", { value }))).slice(2)}`;
      await computer.venvInstall("paths", [await upload(wheel("pyfile", "1.0", { value })), project, named]);
      await computer.npmInstall("paths", [
        await upload(tarball("jsfile", "1.0.0", { value })),
        await uploadFolder("js folder", npmProject("jsfolder", "1.0.0", { value })),
      ]);
      const values = await output("paths", "pyfile && pyfolder && pyurl && jsfile && jsfolder");
      expect(values.split("\n")).toEqual(Array(5).fill(value));
    }
  });

  testOnce("an npm install does not need the paths that earlier ones came from", async () => {
    const sources = [
      await upload(tarball("gonefile", "1.0.0")),
      await uploadFolder("gonefolder", npmProject("gonefolder", "2.0.0")),
    ];
    await computer.npmInstall("gone", sources);
    await computer.exec(["rm", "-r", ...sources], { cwd: home });
    await computer.npmInstall("gone", [await upload(tarball("next", "3.0.0"))]);
    expect(await output("gone", "gonefile && gonefolder && next")).toBe("1.0.0\n2.0.0\n3.0.0");
  });

  test("pip installs from the registry, reports progress, and repeats only what changed", async () => {
    const version = () => fromPython("pypi", "six", "__version__");
    const messages: string[] = [];
    await computer.venvInstall("pypi", ["six==1.16.0", 'absent-here; python_version < "3"'], {
      onProgress: ({ message }) => messages.push(message),
    });
    expect(messages.join("\n")).toMatch(/installed six-1\.16\.0|\+ six==1\.16\.0/);

    const pid = await workerPid("pypi");
    await computer.venvInstall("pypi", ["six==1.16.0"]);
    expect(await workerPid("pypi")).toBe(pid);

    await computer.venvInstall("pypi", ["six >1.16, <=1.17.0"]);
    expect(await version()).toBe("1.17.0");
    await computer.venvInstall("pypi", ["six==1.16.0"]);
    expect(await version()).toBe("1.16.0");

    await output("pypi", 'rm "$VIRTUAL_ENV"/lib/*/site-packages/six.py');
    await computer.venvInstall("pypi", ["six==1.16.0"]);
    expect(await version()).toBe("1.16.0");
  });

  test("npm installs from the registry, and repeats only what changed", async () => {
    const version = (name: string) => fromNode("npm", `${name}/package.json`, "version");
    const first = ["ms@2.1.2", "old-ms@npm:ms@>=2.0.0 <2.1.0 || 0.0.1"];
    await computer.npmInstall("npm", first);
    expect([await version("ms"), await version("old-ms")]).toEqual(["2.1.2", "2.0.0"]);

    const pid = await workerPid("npm");
    await computer.npmInstall("npm", first);
    expect(await workerPid("npm")).toBe(pid);

    await computer.npmInstall("npm", ["ms@2.1.3"]);
    expect(await version("ms")).toBe("2.1.3");
    await computer.npmInstall("npm", first);
    expect(await version("ms")).toBe("2.1.2");

    await output("npm", 'rm -r "${NODE_PATH%%:*}/ms"');
    await computer.npmInstall("npm", first);
    expect(await version("ms")).toBe("2.1.2");
  });

  testOnce("uv does the work where there is one", async () => {
    await computer.venvInstall("uv", ["uv"]);
    const messages: string[] = [];
    const metadata = 'Provides-Extra: more\nRequires-Dist: six==1.17.0; extra == "more"\n';
    for (const value of ["first", "second"]) {
      const path = await upload(wheel("byuv", "1.0", { value, metadata }));
      await computer.venvInstall("uv", [`${path}[more]`], { onProgress: ({ message }) => messages.push(message) });
      expect(await output("uv", "byuv")).toBe(value);
    }
    expect(messages.join("\n")).toContain("+ six==1.17.0");
    expect(await fromPython("uv", "six", "__version__")).toBe("1.17.0");
  });

  test("the pip and npm options install before the first call", async () => {
    const options = {
      computer,
      pip: [await upload(wheel("option", "1.0"))],
      npm: [await upload(tarball("option", "2.0.0"))],
    };
    const read = sandboxed("options", options)(() => require("option").value as string);
    expect(await Promise.all([read(), read()])).toEqual(["2.0.0", "2.0.0"]);
    expect(await fromPython("options", "option")).toBe("1.0");
  });

  test("a missing import names the call that would install it", async () => {
    await expect(fromPython("bare", "absent")).rejects.toThrow('computer.venvInstall("bare", ["absent"])');
    await expect(fromNode("bare", "@no/absent/deep")).rejects.toThrow('computer.npmInstall("bare", ["@no/absent"])');
    const imports = sandboxed("bare", { computer })(async (name: string) => void (await import(name)));
    await expect(imports("absent")).rejects.toThrow('computer.npmInstall("bare", ["absent"])');
  });

  test.each([
    "",
    " ",
    "--upgrade",
    " -r requirements.txt",
    "x; echo y",
    "./x; echo y",
    "x && echo y",
    "x || echo y",
    "x@1 || echo y",
    "x | cat",
    "x > out.txt",
    "x &",
    "$(echo x)",
    "`echo x`",
    "x\ny",
    "x y",
  ])("the requirement %j is refused by name, and nothing is made", async (bad) => {
    const refusal = { code: "INVALID_ARGUMENT", message: expect.stringContaining(JSON.stringify(bad)) };
    await expect(computer.venvInstall("refused", ["six", bad])).rejects.toMatchObject(refusal);
    await expect(computer.npmInstall("refused", ["ms", bad])).rejects.toMatchObject(refusal);
    expect(await listed("refused")).toBeUndefined();
  });

  test.each(["../up", "a/b", "/tmp/x", ".", ""])("the environment name %j is refused", async (env) => {
    const refusal = { code: "INVALID_ARGUMENT", message: expect.stringContaining("is not a name") };
    await expect(computer.venvInstall(env, [])).rejects.toMatchObject(refusal);
    await expect(computer.venvCmd(env, "true")).rejects.toMatchObject(refusal);
    await expect(computer.removeEnv(env)).rejects.toMatchObject(refusal);
  });
});
