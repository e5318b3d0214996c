// @module-tag needs-local
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { sandboxed, withThought } from "sandcall";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { findPrograms } from "../../common/which.js";
import { recordable } from "../../host/features/trace/recordable.js";
import { failsWith } from "../support/failure.js";
import { hasProgram, missing } from "../support/requirements.js";
import { targets, useComputer } from "../support/targets.js";

const folder = mkdtempSync(path.join(tmpdir(), "traces-"));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

const linesOf = (file, type) =>
  readFileSync(file, "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter((line) => line.type === type);
const commandsOf = (file) => linesOf(file, "step").map(({ inputs }) => inputs.command);
const cli = (...args) => spawnSync(process.execPath, ["dist/cli.js", "trace", ...args], { encoding: "utf8" });

function saved(contents) {
  const file = path.join(mkdtempSync(path.join(folder, "copy-")), "trace.jsonl");
  writeFileSync(file, contents);
  return file;
}

function watchWarnings() {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return warn;
}

describe("recording", () => {
  const computer = useComputer(targets[0], { trace: folder, env: { KEY: "secret-one" } });

  test("has each action of a task, privately and without variables", async () => {
    const divide = sandboxed("default", { computer: computer(), env: { KEY: "secret-two" } }).python(
      "def divide(a, b): return a / b",
    );
    await computer().exec("echo outside");
    const run = computer().task("../Do sums", async () => {
      await withThought("Say it.", () => computer().exec("echo hi", { env: { KEY: "secret-three" } }));
      await divide(6n, 3);
      await divide(1, 0);
    });
    await expect(run).rejects.toThrow("ZeroDivisionError");
    const file = computer().tracePath;
    expect(path.dirname(file)).toBe(folder);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(readFileSync(file, "utf8")).not.toContain("secret-");
    expect(linesOf(file, "trace")).toMatchObject([{ version: 1, task: "../Do sums" }]);
    const steps = linesOf(file, "step");
    expect(steps).toMatchObject([
      { step: 1, kind: "exec", thought: "Say it.", outcome: "ok", result: { stdout: "hi\n" } },
      { step: 2, kind: "call", inputs: { args: ["6n", 3] }, result: 2, durationMs: expect.any(Number) },
      { step: 3, outcome: "error", error: { code: "REMOTE_ERROR", stack: expect.stringContaining("Traceback") } },
    ]);
    expect(steps[1].thought).toBeUndefined();
    expect(linesOf(file, "end")).toMatchObject([{ outcome: "error" }]);
  });

  test("keeps tasks that run at once apart, and inner ones together", async () => {
    const run = (name) =>
      computer().task(name, async () => {
        await computer().exec(`echo ${name}`);
        await computer().task("inner", () => computer().exec("true"));
        await computer().task("login", () => computer().exec("echo password"), { trace: false });
        return computer().tracePath;
      });
    const [a, b] = await Promise.all([run("a"), run("b")]);
    expect([commandsOf(a), commandsOf(b)]).toEqual([
      ["echo a", "true"],
      ["echo b", "true"],
    ]);
    expect(linesOf(a, "step")[1].task).toBe("inner");
  });

  test("shows a text file that was read as text", async () => {
    await computer().files.write("note", "héllo");
    await computer().task("t", () => computer().files.readText("note"));
    expect(linesOf(computer().tracePath, "step")).toMatchObject([{ kind: "files.read", result: "héllo" }]);
  });

  test("warns and goes on where nothing can be written", async () => {
    const warn = watchWarnings();
    const { stdout } = await computer().task("t", () => computer().exec("echo fine"), { trace: saved("") });
    expect([stdout, computer().tracePath]).toEqual(["fine\n", undefined]);
    expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("without a trace"), "SandcallWarning");
  });

  test("refuses a wrong option", async () => {
    await failsWith(
      computer().task("t", () => {}, { trace: 1 }),
      "INVALID_ARGUMENT",
      "a folder's path",
    );
    await failsWith(
      computer().task("t", () => {}, { trace: "" }),
      "INVALID_ARGUMENT",
      "a folder's path",
    );
  });

  /** Runs a program that has a computer of its own, and gives the trace that it leaves. */
  function traceOfProgram(body, prelude = "") {
    const trace = mkdtempSync(path.join(folder, "own-"));
    const program = `import { Computer } from "sandcall";
      const computer = await Computer.start();
      await computer.task("t", async () => { ${body} }, { trace: process.argv[1] });
      await computer.stop();`;
    const node = [process.execPath, "--input-type=module", "-e", program, trace];
    const run = spawnSync("sh", ["-c", `${prelude} exec "$@"`, "sh", ...node], { encoding: "utf8" });
    return { ...run, file: path.join(trace, readdirSync(trace)[0]) };
  }

  test("a killed run shows the action that was under way", () => {
    const { file } = traceOfProgram(
      `await computer.exec("true"); computer.exec("sleep 60"); process.kill(process.pid, "SIGKILL");`,
    );
    expect(JSON.parse(cli(file, "--json").stdout)).toMatchObject({
      steps: 2,
      warnings: [expect.stringContaining("killed")],
    });
  });

  test("a file that stops growing warns once, and the task finishes", () => {
    const body = `for (let n = 0; n < 8; n++) await computer.exec("seq 9999"); console.log("done");`;
    const { stdout, stderr, file } = traceOfProgram(body, "ulimit -f 100;");
    expect(stdout).toBe("done\n");
    expect(stderr.match(/missing from its trace/g)).toHaveLength(1);
    expect(cli(file).stderr).toContain("cut off");
  });

  test("any value is recordable, within bounds", () => {
    const odd = {
      bytes: Buffer.from("hi"),
      map: new Map([[1n, Number.NaN]]),
      get boom() {
        throw new Error("read");
      },
    };
    odd.self = odd;
    expect(recordable(odd)).toEqual({
      bytes: "[2 bytes: 6869]",
      map: { Map: [["1n", "NaN"]] },
      boom: "[getter]",
      self: "[circular]",
    });
    let wide = `start${"x".repeat(1e6)}end`;
    expect(recordable(wide)).toMatch(/^startx+\[… \d+ characters left out …\]x+end$/);
    for (let depth = 0; depth < 6; depth++) wide = Array(1000).fill(wide);
    expect(JSON.stringify(recordable(wide)).length).toBeLessThan(70_000);
  });

  describe("sandcall trace", () => {
    let text;
    beforeAll(async () => {
      await computer().task("Größe", () =>
        computer()
          .exec("echo é")
          .then(() => computer().exec("true")),
      );
      text = readFileSync(computer().tracePath, "utf8");
    });
    const read = (contents) => JSON.parse(cli(saved(contents), "--json").stdout);

    test("reads a file that Windows saved as it reads the original", () => {
      const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
      const [clean, ...others] = [text, windows, Buffer.from(windows, "utf16le")].map((each) =>
        readFileSync(read(each).path, "utf8"),
      );
      expect(clean).toContain("Größe");
      expect(others).toEqual([clean, clean]);
    });

    test("warns about a file that was saved in a legacy encoding", () => {
      expect(read(Buffer.from(text, "latin1")).warnings).toEqual([expect.stringContaining("Windows-1252")]);
    });

    test("names a damaged line, and keeps the rest", () => {
      expect(read(text.replace('"type":"step"', "?"))).toMatchObject({
        steps: 2,
        warnings: ["Line 3 is damaged, and was left out."],
      });
    });

    test("refuses what it cannot read, and never writes over the trace", () => {
      const file = saved(text);
      for (const [args, message] of [
        [[saved(text.replace('"version":1', '"version":2'))], "Upgrade sandcall"],
        [[saved("hello\n")], "is not a trace"],
        [[saved(text + text)], "a second trace"],
        [[folder], "is a folder"],
        [[`${file}.gone`], "no file"],
        [[file, "-o", file], "the trace itself"],
      ])
        expect(cli(...args)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
      expect(readFileSync(file, "utf8")).toBe(text);
    });
  });
});

const noDesktop = missing(
  ["Xvfb", "openbox", "xterm", "chromium"].every(hasProgram),
  "A desktop with Chromium",
  "apt-get install xvfb openbox xterm chromium",
);

describe.skipIf(noDesktop)("on a desktop", () => {
  const computer = useComputer(targets[0], { desktop: { width: 800, height: 600 } });
  const MARKUP = '</script><!--<img src=x onerror="document.title=1"><script>document.title=2</script>';
  let file;
  beforeAll(async () => {
    const { desktop } = computer();
    const work = async () => {
      await desktop.launch("xterm", { waitForWindow: true, env: { KEY: "secret-four" } });
      await withThought(MARKUP, () => desktop.click(200, 150));
      await Promise.all([desktop.move(10, 10), desktop.move(600, 450)]);
      await desktop.click();
      await computer().exec(["sh", "-c", 'echo "$0"; exit 3', MARKUP]);
    };
    await computer().task(MARKUP, work, { trace: true });
    file = computer().tracePath;
  });

  test("each step has a screenshot, which is no step itself", () => {
    const steps = linesOf(file, "step");
    const ids = linesOf(file, "screenshot").map(({ id }) => id);
    expect(path.dirname(file)).toBe(path.join(process.env.SANDCALL_HOME, "traces"));
    expect(steps.map(({ kind }) => kind.replace("desktop.", ""))).toEqual([
      "launch",
      "click",
      "move",
      "move",
      "click",
      "exec",
    ]);
    expect(ids.slice(0, 2)).toEqual([0, 1]);
    for (const { screenshot } of steps) expect(ids).toContain(screenshot);
    expect(steps[4].pointer).toEqual({ x: 600, y: 450 });
    expect(readFileSync(file, "utf8")).not.toContain("secret-");
  });

  test("the page steps by keys and clicks, marks a click, and keeps text as text", async () => {
    const browser = await chromium.launch({ executablePath: findPrograms("chromium", process.env.PATH)[0] });
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 1000, height: 600 } });
    const events = [];
    for (const name of ["request", "pageerror", "console"]) page.on(name, () => events.push(name));
    await page.goto(pathToFileURL(cli(file).stdout.trim()).href);

    await page.keyboard.press("ArrowRight");
    expect(await page.textContent("h2")).toBe("2. desktop.click");
    expect(await page.textContent("blockquote")).toBe(MARKUP);
    const [ring, screen] = [
      await page.locator("circle").first().boundingBox(),
      await page.locator("img").boundingBox(),
    ];
    expect((ring.x + ring.width / 2 - screen.x) / screen.width).toBeCloseTo(200 / 800);
    expect((ring.y + ring.height / 2 - screen.y) / screen.height).toBeCloseTo(150 / 600);

    await page.keyboard.press("e");
    expect(await page.textContent("#status")).toContain("Exited with 3");
    expect(await page.locator("pre").allTextContents()).toContain(`${MARKUP}\n`);

    await page.locator("nav button").first().click();
    const after = await page.getAttribute("img", "src");
    await page.click("#before");
    expect(await page.getAttribute("img", "src")).not.toBe(after);
    expect([await page.title(), events]).toEqual([MARKUP, ["request"]]);
  });
});
