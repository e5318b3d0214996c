// The desktop as code inside the computer has it: `sandcall/guest`, and `sandcall.desktop` in Python.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { build } from "esbuild";
import { execa } from "execa";
import { sandboxed } from "sandcall";
import { desktop } from "sandcall/guest";
import { describe, expect, onTestFinished, test } from "vitest";
import { failsWith } from "../support/failure.js";
import { tarball } from "../support/packages.js";
import { hasProgram, missing } from "../support/requirements.js";
import { targets, useComputer } from "../support/targets.js";
import { run } from "./inside/main.js";

const noDesktop = missing(
  ["Xvfb", "openbox", "xterm"].every(hasProgram),
  "A desktop",
  "apt-get install xvfb openbox xterm",
);

describe.skipIf(noDesktop)("sandcall/guest resolves in a function", { tags: "needs-local" }, () => {
  const expected = { imported: 1, awaited: 2, bundled: 3 };

  test("under vitest", async () => expect(await run()).toEqual(expected));

  test.for([
    ["node", "module"],
    ["node", "commonjs"],
    ["tsx", "module"],
    ["tsx", "commonjs"],
  ])("under %s, in a package of type %s", async ([runner, type]) => {
    const cwd = mkdtempSync(path.join(tmpdir(), "sandcall-inside-"));
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    mkdirSync(path.join(cwd, "node_modules"));
    symlinkSync(process.cwd(), path.join(cwd, "node_modules/sandcall"));
    writeFileSync(path.join(cwd, "package.json"), JSON.stringify({ type }));
    const entryPoints = ["test/desktop/inside/*.ts"];
    const how = runner === "tsx" ? { loader: { ".ts": "copy" } } : { format: type === "module" ? "esm" : "cjs" };
    await build({ entryPoints, outdir: cwd, platform: "node", ...how });
    const load = type === "module" ? 'import { run } from "./main.js"' : 'const { run } = require("./main")';
    writeFileSync(path.join(cwd, "run.js"), `${load}; run().then((found) => console.log(JSON.stringify(found)));`);
    const tsx = runner === "tsx" ? [path.resolve("node_modules/tsx/dist/cli.mjs")] : [];
    expect(JSON.parse((await execa("node", [...tsx, "run.js"], { cwd })).stdout)).toEqual(expected);
  });
});

test("on the host, sandcall/guest points to computer.desktop", () =>
  failsWith(desktop.size(), "UNAVAILABLE", "use computer.desktop"));

describe.skipIf(noDesktop).each(targets)("inside $label", (target) => {
  const computer = useComputer(target, { desktop: { width: 800, height: 600 } });
  const python = (body: string) =>
    sandboxed("default", { computer: computer() }).python(
      `from sandcall import SandboxError, desktop\ndef main():${body.replace(/^ {4}/gm, "")}`,
    )();

  test("a function can require it", async () => {
    const size = sandboxed("default", { computer: computer() })(() => require("sandcall/guest").desktop.size());
    expect(await size()).toEqual({ width: 800, height: 600 });
  });

  test("scripts in an environment have it, before an install and after", async () => {
    await computer().files.write("a.cjs", 'require("sandcall/guest").desktop.move(+process.argv[2], 1)');
    await computer().files.write(
      "a.mjs",
      'import { desktop } from "sandcall/guest"; await desktop.move(+process.argv[2], 1)',
    );
    await computer().files.write("a.py", "import sandcall, sys\nsandcall.desktop.move(int(sys.argv[1]), 1)");
    const { fileName, bytes } = await tarball("extra", "1.0.0");
    await computer().files.write(fileName, bytes);
    let x = 10;
    for (const install of [false, true]) {
      if (install) await computer().npmInstall("scripts", [`./${fileName}`]);
      for (const command of ["node a.cjs", "node a.mjs", "python a.py"]) {
        expect(await computer().venvCmd("scripts", `${command} ${++x}`)).toMatchObject({ exitCode: 0, stderr: "" });
        expect(await computer().desktop.cursor()).toEqual({ x, y: 1 });
      }
    }
  });

  test("Python has every action, and loads none of it unasked", async () => {
    const actions = Object.getOwnPropertyNames(Object.getPrototypeOf(desktop))
      .filter((name) => name !== "constructor")
      .map((name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
    expect(await python("\n      return dir(desktop)")).toEqual(expect.arrayContaining(actions));
    const loaded = sandboxed("fresh", { computer: computer() }).python(
      "def loaded():\n  import sandcall, sys\n  return 'sandcall.desktop' in sys.modules",
    );
    expect(await loaded()).toBe(false);
  });

  test("Python drives an application", async () => {
    const seen = await python(`
      import time
      open("typed", "w").close()
      window = desktop.launch(["xterm", "-bw", "0", "-u8", "-e", "cat > typed"], env={"LC_ALL": "C.UTF-8"}, wait_for_window=True)["window"]
      desktop.move_window(window["id"], 40, 50)
      desktop.focus_window(window["id"])
      desktop.click(60, 70)
      desktop.type("Grüße ", delay_ms=1)
      desktop.key_down("shift")
      desktop.press("a", count=2)
      desktop.key_up("shift")
      desktop.press(["Enter"])
      while not open("typed", "rb").read():
          time.sleep(0.01)
      desktop.wait_until_still(still_ms=50, region=window)
      desktop.drag([(700, 500), {"x": 710, "y": 510}], duration_ms=0)
      desktop.write_clipboard("日本語")
      return {
          "typed": open("typed", encoding="utf-8").read(),
          "windows": [(each["app"], each["x"], each["y"]) for each in desktop.windows()],
          "cursor": list(desktop.cursor()),
          "clipboard": desktop.read_clipboard(),
          "png": desktop.screenshot(region=(0, 0, 30, 20), scale=2),
      }`);
    expect(seen).toMatchObject({
      typed: "Grüße AA\n",
      windows: [["XTerm", 40, 50]],
      cursor: [710, 510],
      clipboard: "日本語",
    });
    const png = Buffer.from(seen.png);
    expect([png.readUInt32BE(16), png.readUInt32BE(20)]).toEqual([60, 40]);
  });

  test("each Python thread and forked child gets its own answers", async () => {
    const wrong = await python(`
      import os
      from concurrent.futures import ThreadPoolExecutor
      def wrong(width):
          return sum(desktop.screenshot(region=(0, 0, width, 1))[19] != width for _ in range(25))
      desktop.size()
      child = os.fork()
      if child == 0:
          os._exit(wrong(99))
      with ThreadPoolExecutor(8) as pool:
          return sum(pool.map(wrong, range(1, 9))) + os.waitpid(child, 0)[1]`);
    expect(wrong).toBe(0);
  });

  test("Python's bad input is refused, and an interrupted action leaves the link usable", async () => {
    const outcomes = await python(`
      import signal
      def interrupt(*_):
          raise KeyboardInterrupt
      def slow():
          signal.signal(signal.SIGALRM, interrupt)
          signal.setitimer(signal.ITIMER_REAL, 0.05)
          desktop.drag([(1, 1), (9, 9)], duration_ms=200_000)
      outcomes = []
      for act in (lambda: desktop.click(9000, 1), lambda: desktop.move("a", 1), lambda: desktop.move(float("nan"), 1),
                  lambda: desktop.type(b"x"), lambda: desktop.write_clipboard(3), slow):
          try:
              act()
          except (SandboxError, KeyboardInterrupt) as error:
              outcomes.append(getattr(error, "code", "interrupted"))
      return [*outcomes, desktop.size().width]`);
    expect(outcomes).toEqual([...Array(5).fill("INVALID_ARGUMENT"), "interrupted", 800]);
  });
});

test.for(targets.slice(0, 1))("without a desktop, both languages say how to get one", async (target) => {
  await using computer = await target.start();
  const inside = sandboxed("default", { computer });
  await expect(inside(() => desktop.size())()).rejects.toThrow("{ desktop: true }");
  const size = inside.python("def size():\n  from sandcall import desktop\n  desktop.size()");
  await expect(size()).rejects.toThrow("{ desktop: true }");
});
