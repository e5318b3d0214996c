// Requests that need more memory than the computer has, were the server to take them all at once.
// @module-tag needs-local
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Computer, callback, sandboxed } from "sandcall";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { failsWith } from "../support/failure.js";
import { tarball } from "../support/packages.js";
import { isRoot, missing } from "../support/requirements.js";

const MIB = 2 ** 20;
const isSlow = Boolean(process.env.SANDCALL_SLOW_TESTS);

describe.skipIf(missing(isRoot, "The right to make cgroups", "run the tests as root"))("with 256 MB", () => {
  let folder: string;
  let computer: Computer;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "sandcall-many-"));
    const mounts = [{ source: folder, target: "/home/sandcall/host" }];
    computer = await Computer.start({ provider: "local", limits: { memoryMb: 256 }, mounts });
  });
  afterAll(async () => {
    await computer?.destroy();
    rmSync(folder, { recursive: true, force: true });
  });

  test.runIf(isSlow)(
    "100,000 files are listed and removed",
    async () => {
      const names = Array.from({ length: 100_000 }, (_, index) => `file-${String(index).padStart(6, "0")}`);
      mkdirSync(join(folder, "many"));
      for (const name of names) writeFileSync(join(folder, "many", name), "");
      expect((await computer.files.list("host/many")).map(({ name }) => name).join()).toBe(names.join());
      await computer.files.remove("host/many");
      expect(await computer.files.list("host")).toEqual([]);
    },
    180_000,
  );

  const files = isSlow ? 1000 : 100;
  test(`${files} writes at once, then as many reads, are answered, and one that waits can be aborted`, async () => {
    const data = Buffer.alloc(400_000);
    const names = Array.from({ length: files }, (_, index) => `data/${String(index).padStart(4, "0")}`);
    await Promise.all(names.map((name) => computer.files.write(name, data)));
    const lengths: number[] = [];
    const reads = Promise.all(names.map(async (name) => lengths.push((await computer.files.read(name)).length)));
    const stop = new AbortController();
    const last = computer.files.read(names[0], { signal: stop.signal });
    stop.abort();
    await failsWith(last, "ABORTED");
    expect(lengths).toEqual([]);
    await reads;
    expect(lengths).toEqual(names.map(() => data.length));
    expect((await computer.files.list("data")).map(({ name }) => `data/${name}`)).toEqual(names);
    await computer.files.remove("data");
    expect(await computer.files.exists("data")).toBe(false);
  });

  test("a value larger than the memory fails alone", async () => {
    const inside = sandboxed("default", { computer });
    const lengthOf = inside((bytes: Buffer) => bytes.length);
    const huge = Buffer.alloc(300 * MIB);
    await failsWith(lengthOf(huge), "OUT_OF_MEMORY", /300 MiB.*256 MB/);
    const asking = inside((ask: () => Promise<Buffer>) => ask().then(String, (error) => error.code));
    expect(await asking(callback(() => huge))).toBe("OUT_OF_MEMORY");
    expect(await lengthOf(Buffer.alloc(20 * MIB))).toBe(20 * MIB);
  });

  test.runIf(isSlow)("an install script may write a line without end", async () => {
    const scripts = { postinstall: "head -c 300000000 /dev/zero | tr '\\0' x" };
    const { fileName, bytes } = await tarball("chatty", "1.0.0", { manifest: { scripts } });
    await computer.files.write(fileName, bytes);
    await computer.venvCmd("chatty", "echo foreground-scripts=true >> ~/.npmrc");
    await computer.npmInstall("chatty", [`./${fileName}`]);
    expect((await computer.venvCmd("chatty", "chatty")).stdout).toBe("1.0.0\n");
  });
});
