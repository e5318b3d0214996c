// @module-tag quick
import { createHash, randomBytes } from "node:crypto";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { Computer } from "sandcall";
import tar from "tar-stream";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { Kind } from "../../protocol/link/frames.js";
import { failsWith } from "../support/failure.js";
import { frame, scriptedGuest } from "../support/standalone.js";
import { coreTargets, useComputer } from "../support/targets.js";

const MIB = 1024 * 1024;
const ODD_NAMES = ["a b", "-rf", "$(id);'\"*", "two\nlines", "back\\slash", "日本語🙂", "..x", " ", "n".repeat(255)];

let scratch: string;
const onHost = (...parts: string[]) => join(scratch, ...parts);
beforeEach(() => {
  scratch = fs.mkdtempSync(join(tmpdir(), "sandcall-files-"));
  fs.mkdirSync(onHost("outside"));
  fs.writeFileSync(onHost("outside/kept"), "kept");
});
afterEach(() => fs.rmSync(scratch, { recursive: true }));

function tree(path: string): unknown {
  const stats = fs.lstatSync(path);
  if (stats.isSymbolicLink()) return `-> ${fs.readlinkSync(path)}`;
  if (stats.isFile()) return `${stats.mode & 0o100 ? "x " : ""}${fs.readFileSync(path)}`;
  return Object.fromEntries(fs.readdirSync(path).map((name) => [name, tree(join(path, name))]));
}

describe.each(coreTargets)("files on $label", (target) => {
  const computer = useComputer(target);
  const files = () => computer().files;
  const names = async (folder: string) => (await files().list(folder)).map(({ name }) => name);
  const shell = async (line: string) => {
    const result = await computer().exec(line);
    expect(result).toMatchObject({ exitCode: 0, stderr: "" });
    return result.stdout;
  };

  test("writes, appends and reads, from the home folder", async () => {
    await files().write("new/folder/a.txt", "héllo");
    await files().write("~/new/folder/a.txt", new Uint8Array([0, 33, 0]).subarray(1, 2), { append: true });
    expect(await shell("cat ~/new/folder/a.txt")).toBe("héllo!");
    expect(await files().readText("new/folder/a.txt")).toBe("héllo!");
    expect(await files().read("new/folder/a.txt", { offsetBytes: 3, lengthBytes: 2 })).toEqual(Buffer.from("ll"));
    expect(await files().readText("new/folder/a.txt", { offsetBytes: 99 })).toBe("");
    await files().write("new/folder/a.txt", "");
    expect(await files().readText("new/folder/a.txt")).toBe("");
    expect(await files().readText("/proc/self/status")).toContain("Pid:");
  });

  test("a rewrite keeps the file's mode, and the link that leads to it", async () => {
    await shell("ln -s run.sh run-link");
    await files().write("run-link", "#!/bin/sh\necho one", { mode: 0o750 });
    await files().write("run-link", "#!/bin/sh\necho two");
    expect(await shell("test -L run-link && ./run.sh")).toBe("two\n");
    expect(await files().stat("run-link")).toMatchObject({ type: "file", mode: 0o750 });
  });

  test("lists, stats, makes and removes", async () => {
    await files().mkdir("box/sub/deep");
    await files().mkdir("box/sub");
    const folder = await shell("cd box; printf abc > f; touch -d @1000 f; ln -s sub l; mkfifo p; printf %s $PWD");
    const listing = await files().list("box");
    expect(listing.map(({ name, type }) => `${name} ${type}`)).toEqual([
      "f file",
      "l symlink",
      "p other",
      "sub directory",
    ]);
    expect(listing[0]).toMatchObject({ path: `${folder}/f`, sizeBytes: 3, modifiedMs: 1_000_000 });
    expect(await files().stat("box/f")).toEqual(listing[0]);
    expect(await files().exists("box/f/below")).toBe(false);
    await files().remove("box/l");
    expect(await files().exists("box/sub/deep")).toBe(true);
    await failsWith(files().remove("box", { recursive: false }), "INVALID_ARGUMENT", "not empty");
    await files().remove("box");
    expect(await files().exists("box")).toBe(false);
  });

  test("names what is wrong with bad input", async () => {
    await shell("ln -s loop loop; mkdir bad; mkfifo bad/pipe; echo old > bad/file");
    for (const method of ["read", "list", "stat", "remove"] as const) {
      await failsWith(files()[method]("absent"), "NOT_FOUND", "absent");
    }
    await failsWith(files().read("bad"), "INVALID_ARGUMENT", "folder");
    await failsWith(files().read("bad/pipe"), "INVALID_ARGUMENT", "regular file");
    await failsWith(files().write("bad/pipe", "x"), "INVALID_ARGUMENT", "regular file");
    await failsWith(files().write("bad", "x"), "INVALID_ARGUMENT", "bad");
    await failsWith(files().write("bad/file", 5 as never), "INVALID_ARGUMENT", "string");
    await failsWith(files().write("loop", "x"), "INVALID_ARGUMENT", "loop");
    await failsWith(files().remove(""), "INVALID_ARGUMENT", "empty");
    await failsWith(files().read("a\0b"), "INVALID_ARGUMENT", "NUL");
    await failsWith(files().upload(onHost("absent"), "bad/file"), "NOT_FOUND", "absent");
    await failsWith(files().upload(onHost("outside"), "bad/file"), "INVALID_ARGUMENT", "bad/file");
    await failsWith(files().download("absent", onHost("new/copy")), "NOT_FOUND", "absent");
    await failsWith(files().download("bad/file", onHost("outside")), "INVALID_ARGUMENT", "outside");
    expect(tree(scratch)).toEqual({ outside: { kept: "kept" } });
    expect(await shell("cat bad/file; ls -A bad")).toBe("old\nfile\npipe\n");
  });

  test("a large file crosses whole by every route", async () => {
    const data = randomBytes(40 * MIB + 1);
    fs.writeFileSync(onHost("large"), data);
    await Promise.all([files().upload(onHost("large"), "uploaded"), files().write("written", data)]);
    const sum = createHash("sha256").update(data).digest("hex");
    expect(await shell("sha256sum uploaded written")).toBe(`${sum}  uploaded\n${sum}  written\n`);
    await files().download("written", onHost("back"));
    expect(fs.readFileSync(onHost("back")).equals(data)).toBe(true);
    expect((await files().read("uploaded")).equals(data)).toBe(true);
  });

  test("a file too large to hold is refused, unless only a part is asked for", async () => {
    await shell("truncate -s 2G sparse");
    await failsWith(files().read("sparse"), "LIMIT_EXCEEDED", "files.download");
    expect(await files().read("sparse", { offsetBytes: 2048 * MIB - 2 })).toEqual(Buffer.alloc(2));
  });

  test("an aborted transfer leaves the old file, and nothing beside it", async () => {
    const abortOnce = async (begun: () => unknown, transfer: (signal: AbortSignal) => Promise<void>) => {
      const controller = new AbortController();
      const failed = failsWith(transfer(controller.signal), "ABORTED");
      await expect.poll(begun, { timeout: 30_000, interval: 5 }).toHaveLength(2);
      controller.abort();
      await failed;
    };
    await shell("truncate -s 4G endless; mkdir held; printf old > held/file");
    fs.writeFileSync(onHost("endless"), "");
    fs.truncateSync(onHost("endless"), 4096 * MIB);
    await abortOnce(
      () => fs.readdirSync(onHost("outside")),
      (signal) => files().download("endless", onHost("outside/kept"), { signal }),
    );
    expect(tree(onHost("outside"))).toEqual({ kept: "kept" });
    await abortOnce(
      () => names("held"),
      (signal) => files().upload(onHost("endless"), "held/file", { signal }),
    );
    expect([await names("held"), await files().readText("held/file")]).toEqual([["file"], "old"]);
  });

  test("a folder makes the round trip with odd names, modes, times, links and empty parts", async () => {
    const deep = onHost("source", ...Array(12).fill("a-rather-long-folder-name"));
    fs.mkdirSync(deep, { recursive: true });
    fs.mkdirSync(onHost("source/empty"));
    for (const name of ODD_NAMES) fs.writeFileSync(onHost("source", name), name);
    for (let n = 0; n < 200; n++) fs.writeFileSync(join(deep, String(n)), "x".repeat(n * 7));
    fs.writeFileSync(onHost("source/tool"), "tool", { mode: 0o755 });
    fs.utimesSync(onHost("source/tool"), 1000, 1000);
    fs.symlinkSync("日本語🙂", onHost("source/link"));
    fs.symlinkSync("far/".repeat(60), onHost("source/dangling"));
    await files().upload(onHost("source"), "trip/copy");
    expect(await names("trip/copy")).toEqual(fs.readdirSync(onHost("source")).sort());
    for (const name of ODD_NAMES) expect(await files().readText(`trip/copy/${name}`)).toBe(name);
    await files().download("trip/copy/", onHost("back"));
    expect(tree(onHost("back"))).toEqual(tree(onHost("source")));
    expect(fs.statSync(onHost("back/tool")).mtimeMs).toBe(1_000_000);
  });

  test("a name that is not UTF-8 is listed and removed, and a download says why it cannot carry it", async () => {
    await shell(String.raw`mkdir latin; touch latin/$(printf 'caf\351')`);
    expect(await names("latin")).toEqual(["caf\uFFFD"]);
    await failsWith(files().download("latin", onHost("latin")), "INVALID_ARGUMENT", "UTF-8");
    await files().remove("latin");
    expect(await files().exists("latin")).toBe(false);
  });

  test("a download merges into a folder, and never follows a link that an earlier one left", async () => {
    await files().mkdir("links");
    await computer().exec(["ln", "-s", onHost("outside"), "links/folder"]);
    await shell("ln -s ../outside/kept links/file; echo stays > links/first");
    await files().download("links", onHost("target"));
    expect(tree(onHost("target"))).toMatchObject({ folder: `-> ${onHost("outside")}`, file: "-> ../outside/kept" });
    await shell("mkdir -p real/folder; printf new | tee real/folder/kept real/file; chmod 4755 real/file");
    await files().download("real", onHost("target"));
    expect(tree(scratch)).toEqual({
      outside: { kept: "kept" },
      target: { first: "stays\n", folder: { kept: "new" }, file: "x new" },
    });
    expect(fs.statSync(onHost("target/file")).mode & 0o7777).toBe(0o755);
  });
});

describe("a download from a guest that forges its archive", () => {
  type Entry = Parameters<ReturnType<typeof tar.pack>["entry"]>[0];
  const root: Entry = { name: ".", type: "directory" };
  const link = (name: string): Entry => ({ name, type: "symlink", linkname: onHost("outside") });
  const archives: Record<string, () => Entry[]> = {
    "a name that climbs": () => [root, { name: "../outside/kept" }],
    "a first name that climbs": () => [{ name: "../outside/kept" }],
    "an absolute name": () => [root, { name: onHost("outside/kept") }],
    "a file under a link": () => [root, link("l"), { name: "l/kept" }],
    "a folder swapped for a link": () => [root, { name: "d", type: "directory" }, link("d"), { name: "d/kept" }],
    "a link as the target": () => [link("."), { name: "kept" }],
    "the target sent twice": () => [root, link("."), { name: "kept" }],
    "a hard link": () => [root, { name: "h", type: "link", linkname: onHost("outside/kept") }, { name: "h" }],
    "a device": () => [root, { name: "null", type: "character-device", devmajor: 1, devminor: 3 }],
    nothing: () => [],
  };

  test.each(Object.entries(archives))("is refused: %s", async (_, entries) => {
    const archive = tar.pack();
    for (const entry of entries()) archive.entry(entry, entry.type ? "" : "forged");
    archive.finalize();
    const bytes = await buffer(archive);
    const address = await scriptedGuest((socket, id) => {
      for (const reply of [frame(Kind.data, id, "", bytes), frame(Kind.result, id)]) socket.send(reply);
    });
    const computer = await Computer.connect(address);
    await failsWith(computer.files.download("any", onHost("target")), "INVALID_ARGUMENT");
    await computer.stop();
    fs.rmSync(onHost("target"), { recursive: true, force: true });
    expect(tree(scratch)).toEqual({ outside: { kept: "kept" } });
  });
});
