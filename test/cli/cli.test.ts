// @module-tag needs-local
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { readRequirements } from "../../cli/requirements.js";
import { isRunning } from "../support/is-running.js";
import { tarball, wheel } from "../support/packages.js";
import { hasProgram, missing } from "../support/requirements.js";

const CLI = fileURLToPath(new URL("../../dist/cli.cjs", import.meta.url));
const cwd = mkdtempSync(path.join(tmpdir(), "sandcall-cli-"));
const env = { ...process.env, SANDCALL_HOME: path.join(cwd, "state"), SANDCALL_PROVIDER: "local", SANDCALL_SOCKET: "" };
const hasDesktop = !missing(hasProgram("Xvfb") && hasProgram("openbox"), "A desktop", "apt-get install xvfb openbox");
const PATIENT = { timeout: 30_000 };

/** A string is split at its spaces. */
function sandcall(args: string | string[], input = "") {
  const words = typeof args === "string" ? args.split(" ") : args;
  return execa(process.execPath, [CLI, ...words], { cwd, env, input, reject: false });
}

async function json(args: string) {
  return JSON.parse((await sandcall(`${args} --json`)).stdout);
}

function write(files: Record<string, string | Uint8Array>) {
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(cwd, name)), { recursive: true });
    writeFileSync(path.join(cwd, name), data);
  }
}

function windows(text: string, encoding: BufferEncoding = "utf16le") {
  return Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, encoding);
}

function inBackground(program: string, args: string[]) {
  const child = spawn(program, args, { cwd, env, stdio: ["pipe", "pipe", "inherit"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  let printed = "";
  child.stdout.on("data", (chunk) => (printed += chunk));
  const shows = (text: string) => expect.poll(() => printed, PATIENT).toContain(text);
  return { child, shows, printed: () => printed, exitCode: once(child, "close").then(([code]) => code) };
}

afterAll(async () => {
  await sandcall("stop --daemon");
  rmSync(cwd, { recursive: true, force: true });
});

describe("exec", () => {
  test("passes on input, output, arguments, variables and the exit code", async () => {
    const args = ["exec", "--env", "A=b", "sh", "-c", 'cat; echo "$A $0 $1" >&2; exit 7', "$HOME x", "--json"];
    expect(await sandcall(args, "in")).toMatchObject({ stdout: "in", stderr: "b $HOME x --json", exitCode: 7 });
    const { stdout, exitCode } = await sandcall(["exec", "--json", "echo é | cat; exit 3"]);
    expect([JSON.parse(stdout), exitCode]).toEqual([{ stdout: "é\n", stderr: "", exitCode: 3 }, 3]);
  });

  test("Ctrl+C ends the command and its background jobs", async () => {
    const seconds = `600.${process.pid}`;
    const line = `s=${seconds}; trap 'echo tidied; exit 9' INT; sleep $s & echo ready; wait`;
    const { child, shows, exitCode } = inBackground(process.execPath, [CLI, "exec", line]);
    await shows("ready");
    await expect.poll(() => isRunning(seconds), PATIENT).toBe(true);
    child.kill("SIGINT");
    await shows("tidied");
    expect(await exitCode).toBe(9);
    await expect.poll(() => isRunning(seconds), PATIENT).toBe(false);
  });

  test("a closed pipe ends it quietly, and a full disk does not", async () => {
    const line = '{ "$0" "$1" exec yes; echo $? >&2; } | head -1';
    const result = await execa("sh", ["-c", line, process.execPath, CLI], { env, input: "" });
    expect(result).toMatchObject({ stdout: "y", stderr: "141" });
    const full = await execa("sh", ["-c", '"$0" "$1" exec echo lost >/dev/full', process.execPath, CLI], {
      env,
      input: "",
      reject: false,
    });
    expect(full).toMatchObject({ exitCode: 125, stderr: expect.stringContaining("ENOSPC") });
  });
});

test.each([
  ["exec --json --timeout-ms 50 sleep 60", 124, "TIMEOUT"],
  ["run --json absent.py", 125, "NOT_FOUND"],
  ["ls --json --wide", 2, "INVALID_ARGUMENT"],
  ["install --json requests", 1, "INVALID_ARGUMENT"],
  ["cp --json defalt:a .", 1, "NOT_FOUND"],
])("'%s' exits with %i", async (args, status, code) => {
  const { stdout, exitCode } = await sandcall(args);
  expect([exitCode, JSON.parse(stdout).error.code]).toEqual([status, code]);
});

test("shell is a terminal, with a size that follows and Ctrl+C for the foreground job", async () => {
  // Puts the command on a pty. SIGUSR1 resizes that.
  const terminal = `import os, pty, signal, sys, termios, fcntl, struct, threading
pid, fd = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
signal.signal(signal.SIGUSR1, lambda *_: fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("4H", 33, 111, 0, 0)))
def keys():
    while data := os.read(0, 999): os.write(fd, data)
threading.Thread(target=keys, daemon=True).start()
try:
    while data := os.read(fd, 999): os.write(1, data)
except OSError: pass
os._exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const { child, shows, exitCode } = inBackground("python3", ["-c", terminal, process.execPath, CLI, "shell"]);
  child.stdin.write("test -t 0 && stty size\n");
  await shows("24 80");
  child.kill("SIGUSR1");
  child.stdin.write(`sh -c 'while [ "$(stty size)" = "24 80" ]; do sleep 0.1; done; stty size; exec sleep 600'\n`);
  await shows("33 111");
  child.stdin.write("\x03");
  await shows("^C");
  child.stdin.write("exit $(($? - 125))\n");
  expect(await exitCode).toBe(5);
});

test.each([
  ["--env=PATH=/absent", "A terminal needs python3"],
  ["--cwd=/absent", "/absent"],
])("shell %s names what is missing", async (flag, message) => {
  const onPty = "import pty, sys; pty.spawn(sys.argv[1:])";
  const { shows, exitCode } = inBackground("python3", ["-c", onPty, process.execPath, CLI, "shell", flag]);
  await shows(message);
  await exitCode;
});

describe("run and install", () => {
  test("Python, saved by Windows, with its modules and requirements", async () => {
    const { fileName: name, bytes } = wheel("tiny", "1.0");
    write({
      [name]: bytes,
      "requirements.txt": windows("# all\n-r more/base.txt\n"),
      "more/base.txt": windows("ti\\\nny==1.0  # pinned\n", "utf8"),
      "py/main.py": windows(
        "import sys, tiny\nfrom pkg import (\n  a,\n)\nprint(a.b.B, sys.argv[1:], input())\nexit(4)\n",
      ),
      "py/pkg/a.py": "from . import b",
      "py/pkg/b.py": windows('B = "é"\n'),
    });
    await sandcall(`cp ${name} :`);
    expect((await sandcall(`install --env-name py pip ./${name}`)).exitCode).toBe(0);
    expect(await json("install --env-name py -r requirements.txt")).toMatchObject({ packages: ["tiny==1.0"] });
    const result = await sandcall("run --env-name py py/main.py --help", "in");
    expect(result).toMatchObject({ stdout: "é ['--help'] in", exitCode: 4 });
    expect((await sandcall("run py/main.py")).stderr).toContain("No module named 'tiny'");
  });

  test("TypeScript and CommonJS, with their files and packages", async () => {
    const { fileName: name, bytes } = await tarball("tiny", "2.0.0");
    write({
      [name]: bytes,
      "main.ts": windows(`import { value } from "tiny";
        import { b } from "./lib/b.js";
        console.log(value, await b, process.argv.slice(2));
        throw new Error("boom");`),
      "lib/b.ts": windows('export const b: string = "é";'),
      "old.JS": 'if (require.main === module) console.log(require("tiny").value);',
      "bad.TS": "\nlet = = 1",
    });
    await sandcall(`cp ${name} :`);
    await sandcall(`install npm ./${name}`);
    const stderr = expect.stringContaining("main.ts:4");
    expect(await sandcall("run main.ts -x")).toMatchObject({ stdout: "2.0.0 é [ '-x' ]", stderr, exitCode: 1 });
    expect((await sandcall("run old.JS")).stdout).toBe("2.0.0");
    expect((await sandcall("run bad.TS")).stderr).toContain("bad.TS:2");
    expect((await sandcall("exec ls /tmp")).stdout).not.toContain("sandcall-run");
  });

  test.each(["-e .", "-c pins.txt", "a==1 --no-binary=a", "./lib", "a-1.whl", "a @ file:///a", "-r refused.txt"])(
    "a requirements file with '%s' is refused",
    (line) => {
      write({ "refused.txt": `fine\n${line}\n` });
      expect(() => readRequirements(path.join(cwd, "refused.txt"))).toThrow(`line 2: cannot honour "${line}"`);
    },
  );

  test("markers, extras and URLs are kept whole", () => {
    const lines = ['a[b]>=1,<2; os_name == "posix"', "c @ https://example.test/c.whl#sha256=0", "git+ssh://x.test/d"];
    write({ "kept.txt": lines.join("\n") });
    expect(readRequirements(path.join(cwd, "kept.txt"))).toEqual(lines);
  });
});

test.skipIf(!hasDesktop)("screenshot and view show a desktop", async () => {
  await sandcall("screenshot --name desk --screen 320x240");
  expect(readFileSync(path.join(cwd, "screenshot.png")).readUInt32BE(16)).toBe(320);
  const view = inBackground(process.execPath, [CLI, "view", "--name", "desk", "--json"]);
  await view.shows("\n");
  expect((await fetch(JSON.parse(view.printed()).url)).status).toBe(200);
  expect((await sandcall("rm desk")).stderr).toContain("in use");
  expect((await sandcall("rm --force desk")).exitCode).toBe(0);
  expect(await view.exitCode).toBe(1);
});

test("a named computer is copied to, restored, stopped, left alone by prune, and removed", async () => {
  write({ "tree/a.txt": "first" });
  expect(await json("start --name work")).toMatchObject({ name: "work", provider: "local" });
  await sandcall("cp tree work:");
  const { id } = await json("snapshot create --name work --pinned before");
  await sandcall("exec --name work rm -r tree");
  expect(await json(`snapshot restore ${id}`)).toEqual({ name: "work", restored: id });
  expect((await json("status")).computers).toContainEqual(expect.objectContaining({ name: "work" }));
  expect(await json("stop work")).toEqual({ name: "work", stopped: true });
  expect((await sandcall("ls")).stdout).toMatch(/work +stopped +local/);

  write({ "state/temporary/0123456789ab/0123456789ab/left": "" });
  expect(await json("prune")).toEqual({ computers: ["0123456789ab"], snapshots: [], images: [] });
  await sandcall("cp work:tree/a.txt out/");
  expect(readFileSync(path.join(cwd, "out/a.txt"), "utf8")).toBe("first");

  await sandcall("stop --daemon");
  expect((await sandcall("snapshot list")).stdout).toMatch(new RegExp(`${id} +work .* before`));
  expect((await json("snapshot cleanup --max-age-ms 1")).deleted).toEqual([]);
  expect((await sandcall(`snapshot delete ${id}`)).stderr).toContain("--force");
  expect(await json(`snapshot delete --force ${id}`)).toEqual({ deleted: [id] });
  await sandcall("rm work");
  expect(readdirSync(path.join(cwd, "state/computers"))).not.toContain("work");
  expect((await sandcall("status")).exitCode).toBe(3);
});

test("doctor fails when the provider in use does not work, and reports the rest", async () => {
  const broken = { ...env, SANDCALL_PROVIDER: "docker", DOCKER_HOST: `unix://${cwd}/absent.sock` };
  const { stdout, exitCode } = await execa(process.execPath, [CLI, "doctor", "--json"], { env: broken, reject: false });
  expect(exitCode).toBe(1);
  const checks = Object.fromEntries(JSON.parse(stdout).checks.map((check: { name: string }) => [check.name, check]));
  expect(checks).toMatchObject({ docker: { ok: false }, local: { ok: true }, "local python": { ok: true } });
});
