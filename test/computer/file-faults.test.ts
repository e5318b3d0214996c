// Files and installs when the disk is full, a file changes meanwhile, or its encoding is not UTF-8.
// @module-tag needs-local
// @module-tag needs-unshare
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { Computer } from "sandcall";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { newToken } from "../../common/access.js";
import { pack } from "../../protocol/archive.js";
import { CLI } from "../support/daemon.js";
import { failsWith } from "../support/failure.js";
import { pythonProject, wheel } from "../support/packages.js";
import { type SmallDisk, startSmallDisk } from "../support/small-disk.js";

const MIB = 2 ** 20;
let disk: SmallDisk;
let guest: ChildProcess;
let computer: Computer;

beforeAll(async () => {
  disk = await startSmallDisk(16);
  const token = newToken();
  // The file `mounted` is a mount point, so a rename cannot replace it.
  const line = 'touch "$0/source" "$0/mounted" && mount --bind "$0/source" "$0/mounted" && exec "$@"';
  const command = [process.execPath, CLI, "guest", "--port", "0", "--home", disk.folder];
  const [program, ...args] = [...disk.enter, "sh", "-c", line, disk.folder, ...command];
  const env = { PATH: process.env.PATH, SANDCALL_TOKEN: token, TMPDIR: join(disk.folder, "tmp") };
  guest = spawn(program, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  const [printed] = await once(guest.stdout!, "data");
  // An install writes the host's certificates to the disk before anything else.
  fs.writeFileSync(disk.outside("ca.pem"), "-----BEGIN CERTIFICATE-----\nY29tcGFueQ==\n-----END CERTIFICATE-----\n");
  vi.stubEnv("CURL_CA_BUNDLE", disk.outside("ca.pem"));
  computer = await Computer.connect({ url: /ws:\S+/.exec(String(printed))![0], token });
});
afterEach(() => fs.rmSync(disk.outside("fill"), { force: true }));
afterAll(async () => {
  await computer?.stop();
  guest?.kill();
  disk?.remove();
});

function scratchFolder() {
  const folder = fs.mkdtempSync(join(tmpdir(), "sandcall-file-faults-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

describe("on a full disk", () => {
  test.each([
    ["plain", {}, 20],
    ["plain", { append: true }, 20],
    ["mounted", {}, 20],
    // This one is received whole, and there is then no room to copy it.
    ["mounted", {}, 10],
  ])("a write to %s with %o of %i MiB leaves the old file", async (name, options, size) => {
    await computer.files.write(name, "the old content");
    await failsWith(computer.files.write(name, Buffer.alloc(size * MIB, "n"), options), "LIMIT_EXCEEDED");
    expect(await computer.files.readText(name)).toBe("the old content");
    for (const text of ["a longer text than the old content", "short"]) {
      await computer.files.write(name, text);
      expect(await computer.files.readText(name)).toBe(text);
    }
  });

  test("an install fails, and a command in a new environment can make room", async () => {
    const { fileName, bytes } = wheel("tiny", "1.0");
    await computer.files.write(fileName, bytes);
    await computer.venvInstall("made", []);
    disk.fill();
    for (const env of ["made", "new"]) {
      await failsWith(computer.venvInstall(env, [`./${fileName}`]), "LIMIT_EXCEEDED", "the disk is full");
    }
    expect(await computer.venvCmd("new", "rm fill")).toMatchObject({ exitCode: 0 });
    await computer.venvInstall("new", [`./${fileName}`]);
    expect((await computer.venvCmd("new", "tiny")).stdout).toBe("1.0\n");
  });

  test("an install that fills it says so", async () => {
    const project = pythonProject('open("/".join([os.environ["TMPDIR"], "big"]), "wb").write(b"x" * 2**25)');
    for (const [name, text] of Object.entries(project)) await computer.files.write(`greedy/${name}`, text);
    await failsWith(computer.venvInstall("made", ["./greedy"]), "LIMIT_EXCEEDED", "the disk is full");
    await computer.exec('rm -rf "$TMPDIR"/big');
  });
});

describe("a folder that changes while it is packed", () => {
  /** Runs `change` once the first piece of the folder's first file has been sent. */
  function packWhile(folder: string, change: () => void) {
    fs.writeFileSync(join(folder, "a-large"), Buffer.alloc(8 * MIB));
    let sent = "";
    const write = (chunk: Buffer, _: unknown, done: () => void) => {
      if (sent.length < MIB / 8 && sent.length + chunk.length >= MIB / 8) change();
      sent += chunk.toString("latin1");
      done();
    };
    return pack(folder, new Writable({ write })).then(() => sent);
  }

  test("loses only what was deleted", async () => {
    const folder = scratchFolder();
    fs.mkdirSync(join(folder, "gone-folder"));
    fs.symlinkSync("a-large", join(folder, "gone-link"));
    for (const name of ["gone-file", "stays"]) fs.writeFileSync(join(folder, name), `${name} content`);
    const sent = await packWhile(folder, () => {
      for (const kind of ["folder", "link", "file"]) fs.rmSync(join(folder, `gone-${kind}`), { recursive: true });
    });
    expect(sent.match(/gone|stays content/g)).toEqual(["stays content"]);
  });

  test("names a file that shrank half way", async () => {
    const folder = scratchFolder();
    const packing = packWhile(folder, () => fs.truncateSync(join(folder, "a-large")));
    await failsWith(packing, "UNAVAILABLE", "a-large shrank");
  });

  test("is downloaded while temporary files come and go", async () => {
    await computer.files.write("busy/result", "kept");
    const churn = "while :; do for n in 1 2 3; do echo $n > t$n; mkdir d$n; ln -s t$n l$n; done; rm -r t? d? l?; done";
    const writer = await computer.spawn(churn, { cwd: "busy" });
    onTestFinished(() => writer.kill());
    const target = scratchFolder();
    for (let round = 0; round < 12; round++) {
      await computer.files.download("busy", join(target, String(round)));
      expect(fs.readFileSync(join(target, String(round), "result"), "utf8")).toBe("kept");
    }
  });
});

test("readText gives the text of a marked file, and asks for the name of any other encoding", async () => {
  const { files } = computer;
  for (const encoding of ["utf8", "utf16le"] as const) {
    await files.write("text", Buffer.from("\ufeffcafé\r\n", encoding));
    expect(await files.readText("text")).toBe("café\r\n");
  }
  await files.write("text", "café");
  expect(await files.readText("text", { lengthBytes: 4 })).toBe("caf\ufffd");
  await files.write("text", Buffer.from("caf\xe9 \x80", "latin1"));
  await failsWith(files.readText("text"), "INVALID_ARGUMENT", '{ encoding: "windows-1252" }');
  expect(await files.readText("text", { encoding: "windows-1252" })).toBe("café €");
  await failsWith(files.readText("text", { encoding: "ansi" }), "INVALID_ARGUMENT", "expected an encoding");
});
