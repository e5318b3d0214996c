// @module-tag needs-unshare
import { type ChildProcess, execFileSync, type StdioOptions, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { Computer } from "sandcall";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { findPython } from "../../host/providers/find-python.js";
import { isRunning } from "../support/is-running.js";
import { bwrapWorks } from "../support/namespaces.js";
import { isRoot, missing } from "../support/requirements.js";

type StartOptions = Parameters<typeof Computer.start>[0];

const ORDINARY_ID = 54321;
const hasBwrap = bwrapWorks();
let folder: string;

beforeEach(() => {
  const made = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall-local-")));
  folder = made;
  // Registered first, so it runs after every computer of the test has stopped.
  onTestFinished(() => void execFileSync("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf "$0"', made]));
  vi.stubEnv("SANDCALL_HOME", join(folder, "state"));
});
afterEach(() => void vi.unstubAllEnvs());

for (const launcher of ["bwrap", "unshare"]) {
  const absent = launcher === "bwrap" && missing(hasBwrap, "bubblewrap", "apt install bubblewrap");

  describe.skipIf(absent)(`local through ${launcher}`, () => {
    beforeEach(() => void vi.stubEnv("SANDCALL_LAUNCHER", launcher));

    it("runs as sandcall, on the host's own interpreters, with read-only system folders", async () => {
      const computer = await start();
      const versions = "node -v; npm -v; python3 -V";
      expect(await output(computer, "id -un; hostname; echo $HOME; pwd")).toBe(
        "sandcall\nsandcall\n/home/sandcall\n/home/sandcall",
      );
      expect(await output(computer, versions)).toBe(execFileSync("sh", ["-c", versions]).toString().trim());
      expect(
        await output(computer, "find / /usr /usr/bin /etc /opt/sandcall /proc/meminfo -maxdepth 0 -writable"),
      ).toBe("");
    });

    it("keeps a named computer's home, and empties its /tmp", async () => {
      const first = await start({ name: "kept" });
      await first.exec("touch ~/file; mkdir -p /tmp/locked/in; chmod 0 /tmp/locked ~");
      await first.stop();
      expect(await output(await start({ name: "kept" }), "ls ~/file; ls -d /tmp/locked")).toBe("/home/sandcall/file");
    });

    it.each(["link", "link/below"])("refuses to mount at %s, through a symlink that the guest left", async (path) => {
      const outside = makeFolder("outside");
      const first = await start({ name: "linked" });
      await first.exec(["ln", "-s", outside, "/home/sandcall/link"]);
      await first.stop();
      const mounts = [{ source: makeFolder("source"), target: `/home/sandcall/${path}` }];
      await expect(start({ name: "linked", mounts })).rejects.toMatchObject(
        refusal(/\/home\/sandcall\/link is a symlink/),
      );
      expect(fs.readdirSync(outside)).toEqual([]);
    });

    it("nests mounts in any order, and hides the state folder inside one", async () => {
      write("inner/file", "inner");
      makeFolder("slot");
      const computer = await start({
        mounts: [
          { source: join(folder, "inner"), target: "/home/sandcall/all/slot" },
          { source: folder, target: "/home/sandcall/all", readOnly: true },
        ],
      });
      expect(await output(computer, "cat all/slot/file; ls -A all/state; find all -writable -type d")).toBe(
        "innerall/slot",
      );
    });

    it("makes what is mounted below a read-only mount read-only too", async () => {
      const below = makeFolder("source/below");
      const mounts = [{ source: dirname(below), target: "/data", readOnly: true }];
      const host = startHost(run("cat /data/below/file; touch /data/below/new 2>&1", { mounts }), {
        prefix: inNamespace(`mount -t tmpfs -o noexec tmpfs '${below}'; echo mounted > '${below}/file'`),
      });
      expect(await result(host)).toMatch(/^mounted\n.*Read-only file system$/);
    });

    it("isolates for an ordinary user whose Node lies in their home", async () => {
      const node = copyNode();
      write("bin/private-script", "");
      write("private", "");
      const line = `id -un; grep CapBnd /proc/self/status; find ${folder} -type f; echo x > ~/file && cat ~/file`;
      const host = startHost(run(line), { node, ordinary: true, env: { HOME: folder, PATH: "/usr/bin:/bin" } });
      expect(await result(host)).toBe(`sandcall\nCapBnd:\t0000000000000000\n${node}\nx`);
    });

    it("shows a version manager's Python, without its settings, its neighbours or a project inside it", async () => {
      const prefix = await installPython("3.x");
      write("pyenv/versions/3.x/pip.conf", "[global]\n");
      write("pyenv/versions/other/file", "");
      const project = dirname(write("pyenv/versions/3.x/project/package.json", "{}"));
      const line = `command -v python3; cat ${prefix}/pip.conf; ls -A ${project}; ls ${folder}/pyenv ${prefix}/..`;
      const host = startHost(run(line), { cwd: makeFolder("pyenv/versions/3.x/project/src") });
      expect((await result(host)).split(/\n+/)).toEqual([
        `${prefix}/bin/python3`,
        `${folder}/pyenv:`,
        "versions",
        `${prefix}/..:`,
        "3.x",
      ]);
    });

    it("hides a project and a home that lie under a system folder", async () => {
      write("local/share/app/secret", "");
      write("local/share/home/secret", "");
      write("local/share/public", "");
      const host = startHost(run("find /usr/local -type f"), {
        prefix: inNamespace(`mount --bind '${folder}/local' /usr/local; cd /usr/local/share/app`),
        node: fs.realpathSync(process.execPath).startsWith("/usr/local/") ? copyNode() : process.execPath,
        env: { HOME: "/usr/local/share/home", PATH: "/usr/bin:/bin" },
      });
      expect(await result(host)).toBe("/usr/local/share/public");
    });

    it("starts on a host without Python", async () => {
      vi.stubEnv("PATH", makeFolder("empty"));
      expect(await output(await start(), "node -p 6*7")).toBe("42");
    });

    it("passes on no descriptor that the host inherited", async () => {
      const file = fs.openSync(write("held-open", ""), "r");
      onTestFinished(() => fs.closeSync(file));
      const stdio: StdioOptions = ["pipe", "pipe", "pipe", ...Array(60).fill("ignore"), file];
      const listing = await result(startHost(run("ls -l /proc/[0-9]*/fd/"), { stdio }));
      expect(listing).toContain("socket:");
      expect(listing).not.toContain("held-open");
    });

    it("ends every process when the host is killed, even if the guest is stuck", async () => {
      const marker = `600.${process.hrtime.bigint()}`;
      const line = `kill -STOP $PPID; exec env -i setsid sleep ${marker}`;
      const host = startHost(run(line));
      await expect.poll(() => isRunning(`sleep\0${marker}`), { timeout: 30_000 }).toBe(true);
      host.kill("SIGKILL");
      await expect.poll(() => isRunning(marker), { timeout: 30_000 }).toBe(false);
    });

    it("says what to change when user namespaces are off", async () => {
      const host = startHost(run("echo ran"), { prefix: inNamespace("echo 0 > /proc/sys/user/max_user_namespaces") });
      expect(await result(host)).toMatch(/^UNAVAILABLE .*sysctl -w user.max_user_namespaces/s);
    });
  });
}

describe("local on a sparse machine", () => {
  /** Makes programs unusable for one host process. */
  const without = (...names: string[]) =>
    inNamespace(`for name in ${names.join(" ")}; do for bin in /usr/local/bin /usr/bin /bin /usr/sbin /sbin; do
      if [ -x $bin/$name ]; then mount --bind /dev/null $bin/$name; fi; done; done`);
  const CHECK_LOOPBACK = `node -e 'process.exit(require("os").networkInterfaces().lo ? 0 : 1)' && uname -n`;

  it.each(["bwrap", "bwrap ip", "bwrap ip perl hostname"])("starts without %s", async (names) => {
    expect(await result(startHost(run(CHECK_LOOPBACK), { prefix: without(names) }))).toBe("sandcall");
  });

  it.skipIf(!hasBwrap)("falls back on unshare when bubblewrap does not work", async () => {
    const prefix = inNamespace("mount --bind /bin/false /usr/bin/bwrap");
    expect(await result(startHost(run(CHECK_LOOPBACK), { prefix }))).toBe("sandcall");
  });

  it("runs nothing, and says what to install, when it has neither launcher", async () => {
    const host = startHost(run("echo ran"), { prefix: without("bwrap", "unshare") });
    expect(await result(host)).toMatch(
      /^UNAVAILABLE .*not installed: bwrap.*not installed: unshare.*apt install bubblewrap/s,
    );
  });
});

describe("what local refuses", () => {
  it.each([
    ["./no-such-folder", "/data", /no-such-folder" does not exist/],
    ["my-volume", "/data", /volume name/],
    ["./test", "data", /absolute/],
    ["./test", "/", /guest's own files/],
    ["./test", "/home", /guest's own files/],
    ["./test", "/usr", /guest's own files/],
    ["./test", "/data/../opt/sandcall/python", /guest's own files/],
    ["./test", "/proc/sys", /guest's own files/],
    ["./test", "/usr/share/no-such-folder", /does not exist in the host's \/usr/],
  ])("a mount of %s at %s", async (source, target, message) => {
    await expect(start({ mounts: [{ source, target }] })).rejects.toMatchObject(refusal(message));
  });

  it("two mounts with one target", async () => {
    const mounts = ["/data", "/data/"].map((target) => ({ source: "./test", target }));
    await expect(start({ mounts })).rejects.toMatchObject(refusal(/another mount/));
  });

  it("an image", async () => {
    await expect(start({ image: "debian" })).rejects.toMatchObject(refusal(/"image"/));
  });

  it("an unknown launcher", async () => {
    vi.stubEnv("SANDCALL_LAUNCHER", "chroot");
    await expect(start()).rejects.toMatchObject(refusal(/SANDCALL_LAUNCHER/));
  });
});

describe("finding Python behind a shim", () => {
  it("runs the shim once, and again when the chosen version changes", async () => {
    const [one, two] = [await installPython("one"), await installPython("two")];
    const runs = () => fs.readFileSync(join(folder, "pyenv/runs"), "utf8").length;
    expect([await findPython(), await findPython(), runs()]).toEqual([`${two}/bin/python3`, `${two}/bin/python3`, 1]);
    write("pyenv/version", "one\n");
    expect([await findPython(), runs()]).toEqual([`${one}/bin/python3`, 2]);
  });

  it("passes over a shim that fails, and a damaged cache", async () => {
    const real = await findPython();
    await installPython("one");
    write("pyenv/version", "not-installed");
    write("state/python-shims.json", "{");
    expect(await findPython()).toBe(real);
  });
});

describe("the process provider", () => {
  it.each([
    ["image", { image: "debian" }],
    ["limits", { limits: { pids: 100 } }],
    ["mounts", { mounts: [{ source: "./test", target: "/data" }] }],
  ])("refuses %s", async (name, options) => {
    await expect(start({ provider: "process", ...options })).rejects.toMatchObject(refusal(new RegExp(`"${name}"`)));
  });

  it("has a home and variables of its own, and removes that home when the host is killed", async () => {
    vi.stubEnv("HOST_SECRET", "secret");
    const script = run('echo "$HOME$HOST_SECRET"', { provider: "process" }, "process.stdin.resume()");
    const host = startHost(script);
    const home = String((await once(host.stdout!, "data"))[0]).trim();
    expect(home.startsWith(join(folder, "state")) && fs.existsSync(home)).toBe(true);
    host.kill("SIGKILL");
    await expect.poll(() => fs.existsSync(home), { timeout: 30_000 }).toBe(false);
  });
});

async function start(options: StartOptions = {}): Promise<Computer> {
  const computer = await Computer.start({ provider: "local", ...options });
  onTestFinished(() => computer.stop());
  return computer;
}

async function output(computer: Computer, line: string): Promise<string> {
  return (await computer.exec(line)).stdout.trim();
}

function refusal(message: RegExp) {
  return { code: "INVALID_ARGUMENT", message: expect.stringMatching(message) };
}

function makeFolder(path: string): string {
  fs.mkdirSync(join(folder, path), { recursive: true });
  return join(folder, path);
}

function write(path: string, content: string): string {
  makeFolder(dirname(path));
  fs.writeFileSync(join(folder, path), content, { mode: 0o755 });
  return join(folder, path);
}

function copyNode(): string {
  const node = join(makeFolder("bin"), "node");
  fs.copyFileSync(process.execPath, node);
  return node;
}

/** Lays out a Python the way pyenv does, chooses it, and puts its shim first on PATH. Returns its prefix. */
async function installPython(version: string): Promise<string> {
  const prefix = dirname(makeFolder(`pyenv/versions/${version}/bin`));
  const root = join(folder, "pyenv");
  const ask = "import os, sys; print(os.path.realpath(sys.executable)); print(os.path.dirname(os.__file__))";
  const [python, library] = execFileSync("python3", ["-c", ask]).toString().trim().split("\n") as [string, string];
  fs.copyFileSync(python, join(prefix, "bin/python3"));
  fs.symlinkSync(
    fs.realpathSync(library),
    join(makeFolder(`pyenv/versions/${version}/lib`), library.split("/").at(-1)!),
  );
  write("pyenv/version", version);
  write(
    "pyenv/shims/python3",
    `#!/bin/sh\nprintf x >> ${root}/runs\nexec ${root}/versions/$(cat ${root}/version)/bin/python3 "$@"\n`,
  );
  write("pyenv/runs", "");
  vi.stubEnv("PATH", `${root}/shims:${process.env.PATH}`);
  return prefix;
}

/** A host program that prints the output of one shell line, or the error. */
function run(line: string, options: StartOptions = {}, ending = "await computer.stop()"): string {
  return `import { Computer } from "sandcall";
    try {
      const computer = await Computer.start(${JSON.stringify({ provider: "local", ...options })});
      console.log((await computer.exec(${JSON.stringify(line)})).stdout);
      ${ending};
    } catch (error) {
      console.log(error.code, error.message);
    }`;
}

/** A command prefix that changes the machine, by `script`, for what follows it alone. */
function inNamespace(script: string): string[] {
  return ["unshare", "--map-root-user", "--mount", "sh", "-ec", `${script}\nexec "$@"`, "sh"];
}

interface HostOptions {
  prefix?: string[];
  node?: string;
  cwd?: string;
  env?: Record<string, string>;
  stdio?: StdioOptions;
  ordinary?: boolean;
}

/** Runs a host program beside a copy of the package, since another user may not be able to read the checkout. */
function startHost(
  program: string,
  { prefix = [], node = process.execPath, ordinary, env, ...options }: HostOptions = {},
) {
  for (const name of ["package.json", "dist"]) fs.cpSync(name, join(folder, "app", name), { recursive: true });
  const [file, ...args] = [...prefix, node, write("app/host.mjs", program)];
  const user = ordinary && isRoot ? { uid: ORDINARY_ID, gid: ORDINARY_ID } : undefined;
  if (user) execFileSync("chown", ["-R", `${user.uid}:${user.gid}`, folder]);
  const host = spawn(file!, args, { cwd: join(folder, "app"), env: { ...process.env, ...env }, ...user, ...options });
  onTestFinished(() => void host.kill("SIGKILL"));
  return host;
}

async function result(host: ChildProcess): Promise<string> {
  const [stdout, stderr] = await Promise.all([text(host.stdout!), text(host.stderr!)]);
  return (stdout || stderr).trim();
}
