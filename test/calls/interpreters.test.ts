import { Computer, type Interpreter, type RemoteError } from "sandcall";
import { describe, expect, it, onTestFinished } from "vitest";
import { tarball, wheel } from "../support/packages.js";
import { startGuest } from "../support/standalone.js";
import { targets, useComputer } from "../support/targets.js";

const LANGUAGES = ["python", "typescript"] as const;
const PRINT = { python: "print", typescript: "console.log" };
const evaluate = async (interpreter: Interpreter, code: string) => (await interpreter.run(code)).value;
const errorOf = (run: Promise<unknown>) =>
  run.then(
    () => expect.unreachable(),
    (error) => error as RemoteError,
  );

/** Aborts the code once it has begun. */
function interrupted(interpreter: Interpreter, code: string) {
  const stop = new AbortController();
  return errorOf(interpreter.run(code, { signal: stop.signal, onStdout: () => stop.abort() }));
}

describe.each(targets)("interpreters on $label", (target) => {
  const computer = useComputer(target);
  const open = (language: (typeof LANGUAGES)[number], name?: string) =>
    computer().interpreter("default", { language, name });
  const once = it.runIf(target === targets[0]);

  describe.each(LANGUAGES)("%s", (language) => {
    const print = PRINT[language];

    it("keeps state and order, and gives the value and the output", async () => {
      await using interpreter = open(language);
      const [first, second] = await Promise.all([
        interpreter.run("x = 20;\n"),
        interpreter.run(`${print}("é")\nx + 22`),
      ]);
      expect(first.stdout).toBe("");
      expect(second).toEqual({ value: 42, text: "42", stdout: "é\n", stderr: "", images: [] });
      expect(await interpreter.run("")).toMatchObject({ value: undefined, text: undefined });
    });

    it("interrupts a busy loop at its timeout, and keeps the state", async () => {
      await using interpreter = open(language);
      await interpreter.run("x = 1");
      const error = await errorOf(
        interpreter.run(language === "python" ? "while True: pass" : "for (;;);", { timeoutMs: 300 }),
      );
      expect(error).toMatchObject({ code: "TIMEOUT", message: expect.stringContaining("state was kept") });
      expect(await evaluate(interpreter, "x")).toBe(1);
    });

    once("shares a named one until it is closed", async () => {
      const [one, other] = [open(language, "shared"), open(language, "shared")];
      await one.run("x = 7");
      expect(await evaluate(other, "x")).toBe(7);
      await one.close();
      await expect(one.run("x")).rejects.toThrow("closed");
      await expect(other.run("x")).rejects.toThrow("state was lost");
      await expect(other.run("x")).rejects.toThrow("not defined");
      await other.close();
    });

    once("says that a crash lost the state, and then works", async () => {
      await using interpreter = open(language);
      const error = await errorOf(
        interpreter.run(language === "python" ? "import os; os._exit(3)" : "process.exit(3)"),
      );
      expect(error.code).toBe("WORKER_CRASHED");
      expect(error.message).toMatch(/code 3[\s\S]*state was lost/);
      expect(await evaluate(interpreter, "1")).toBe(1);
    });

    once("imports a package that was installed after it started", async () => {
      await using interpreter = open(language);
      const code = language === "python" ? "from late import value\nvalue" : 'import { value } from "late"; value';
      await expect(interpreter.run(code)).rejects.toThrow("Install it with");
      const { fileName, bytes } = language === "python" ? wheel("late", "1.0.0") : await tarball("late", "1.0.0");
      await computer().files.write(`/tmp/${fileName}`, bytes);
      await computer()[language === "python" ? "venvInstall" : "npmInstall"]("default", [`/tmp/${fileName}`]);
      expect(await evaluate(interpreter, code)).toBe("1.0.0");
    });
  });

  once("runs TypeScript's declarations again, with types, await and import", async () => {
    await using ts = open("typescript");
    const cell = (n: number) => `import path, { join } from "node:path"
      interface Unused { a: 1 }
      const { a, b: [c = ${n}] } = { a: await Promise.resolve<number>(${n}), b: [] }
      let unset; export class K { n = ${n} }
      for (var i = 0; i < ${n}; i++) { var last = i }
      const early = process();
      function process(): number { return ${n} }`;
    await ts.run(cell(1));
    await ts.run("function viaOld() { return process() }; unset = 1");
    await ts.run(cell(2));
    expect(await evaluate(ts, "[a, c, new K().n, i, last, early, viaOld(), unset, join('a', path.sep)]")).toEqual([
      2,
      2,
      2,
      2,
      1,
      2,
      2,
      undefined,
      "a/",
    ]);
    expect(await evaluate(ts, "{ a: 1, b: new Map([[1, 2n]]) }")).toEqual({ a: 1, b: new Map([[1, 2n]]) });
    expect(await evaluate(ts, "new K()")).toBe("K { n: 2 }");
    expect(await evaluate(ts, 'import { desktop } from "sandcall/guest"; typeof desktop.click')).toBe("function");
    expect(await evaluate(ts, '(await import("node:os")).EOL + require("node:os").EOL')).toBe("\n\n");
  });

  once("keeps a cell's names from the packages that need the globals of those names", async () => {
    await using ts = open("typescript");
    await computer().files.write("uses-globals.cjs", "module.exports = () => [typeof Buffer, typeof window];");
    await ts.run("const Buffer = 1, window = 2");
    const code = '[Buffer, window, ...require("./uses-globals.cjs")()]';
    expect(await evaluate(ts, code)).toEqual([1, 2, "function", "undefined"]);
  });

  once("returns figures and images as PNG, each once", { timeout: 180_000 }, async () => {
    await using py = computer().interpreter("plots");
    await computer().venvInstall("plots", ["matplotlib"]);
    const imagesOf = async (code: string) => (await py.run(code)).images;
    const shown = await py.run("import matplotlib.pyplot as plt\nplt.plot([1, 2]); plt.show(); plt.bar([1], [2])");
    expect([shown.images.length, shown.images[0]!.equals(shown.images[1]!)]).toEqual([2, false]);
    expect(await imagesOf("figure, _ = plt.subplots()\nfigure")).toHaveLength(1);
    await expect(py.run("plt.plot([1]); 1 / 0")).rejects.toThrow("ZeroDivisionError");
    const pictures = await imagesOf(
      'from PIL import Image\nImage.new("CMYK", (3, 1)).show()\nImage.new("RGB", (5, 1))',
    );
    expect(pictures.map((png) => png.readUInt32BE(16))).toEqual([3, 5]);
  });

  once("gives TypeScript's errors the lines of their cells", async () => {
    await using ts = open("typescript");
    await ts.run("type A = 1;\n\n\nfunction fail(a: A) {\n\n  throw new RangeError('no');\n}");
    const error = await errorOf(ts.run("console.log('so far')\n\nfail(1)\n"));
    expect(error).toMatchObject({ code: "REMOTE_ERROR", stdout: "so far\n" });
    expect(error.remote.stack).toBe("RangeError: no\n    at fail (<cell 1>:6)\n    at <cell 2>:3");
    await expect(ts.run("1\nconst = 2")).rejects.toThrow(/SyntaxError.*line 2/);
  });

  once("runs Python with await, printed forms and tracebacks with source", async () => {
    await using py = open("python");
    expect(await evaluate(py, "import asyncio\nx = await asyncio.sleep(0, 4)\nawait asyncio.sleep(0, x)")).toBe(4);
    expect(await evaluate(py, "def fail():\n    return 1 / 0\nslice(3)")).toBe("slice(None, 3, None)");
    const error = await errorOf(py.run("print('so far')\nfail()"));
    expect(error.stdout).toBe("so far\n");
    expect(error.remote.stack).toMatch(/^Traceback.*\n {2}File "<cell 3>", line 2[\s\S]*return 1 \/ 0/);
    await expect(py.run("exit(2)")).rejects.toThrow("SystemExit");
    expect(await evaluate(py, "x")).toBe(4);
  });

  once.each([
    ["typescript", "await new Promise((go) => setTimeout(go, 1)); console.log(1); for (;;);"],
    ["typescript", "console.log(1); for (;;) await 0"],
    ["typescript", "await new Promise(() => setTimeout(() => { console.log(1); for (;;); }))"],
    ["typescript", "console.log(1); await new Promise(() => {})"],
    ["typescript", "require('child_process').execSync('echo 1; sleep 100', { stdio: 'inherit' })"],
    ["python", "import asyncio; print(1); await asyncio.sleep(100)"],
    ["python", "import os; os.system('echo 1; sleep 100')"],
  ] as const)("aborts %s and keeps the state: %s", async (language, code) => {
    await using interpreter = open(language);
    await interpreter.run("x = 1");
    expect(await interrupted(interpreter, code)).toMatchObject({
      code: "ABORTED",
      message: expect.stringContaining("state was kept"),
    });
    const later =
      language === "python"
        ? "import asyncio; await asyncio.sleep(0.001, x)"
        : "await new Promise((go) => setTimeout(go, 1, x))";
    expect(await evaluate(interpreter, later)).toBe(1);
  });

  once("ends code that ignores the interrupt, and says that the state was lost", async () => {
    await using py = open("python");
    const code = "import signal, time; signal.signal(signal.SIGINT, signal.SIG_IGN); print(1); time.sleep(100)";
    expect((await interrupted(py, code)).message).toContain("state was lost");
    await expect(py.run("time")).rejects.toThrow("NameError");
  });

  once("says that a restore lost the state", async () => {
    await using py = open("python", "restored");
    await py.run("x = 1");
    await computer().snapshots.restore((await computer().snapshots.create()).id);
    await expect(py.run("x")).rejects.toThrow("state was lost");
    expect(await evaluate(py, "2")).toBe(2);
  });

  once("keeps both ends of long output, and refuses bad input", async () => {
    await using py = open("python");
    const { stdout } = await py.run("print('a' + 'x' * 20_000_000 + 'z', end='')");
    expect(stdout.replace(/x+/g, "x")).toBe("ax\n[… 12000002 characters left out …]\nxz");
    await expect(py.run(1 as never)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    expect(() => open("ruby" as never)).toThrow("language");
  });
});

it("ends an unnamed interpreter with its link, and keeps a named one for the next link", async () => {
  const guest = await startGuest();
  onTestFinished(guest.stop);
  const first = await Computer.connect(guest.address);
  const pid = await evaluate(first.interpreter(), "import os; os.getpid()");
  await first.interpreter("default", { name: "kept" }).run("x = 7");
  await first.stop();
  await using second = await Computer.connect(guest.address);
  expect(await evaluate(second.interpreter("default", { name: "kept" }), "x")).toBe(7);
  await expect.poll(() => second.files.exists(`/proc/${pid}`), { timeout: 10_000 }).toBe(false);
});
