// @module-tag quick
import { randomUUID } from "node:crypto";
import { transformSync } from "esbuild";
import { sandboxed, setDefaultComputer } from "sandcall";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { coded, languages, wrappers } from "../support/calls.js";
import { coreTargets, useComputer } from "../support/targets.js";

describe.each(coreTargets)("calls on $label", (target) => {
  const computer = useComputer(target, { env: { FROM_COMPUTER: "c" } });
  const { node, python, wrapper } = wrappers(computer);

  test("sync and async functions run, and a call always gives a Promise", async () => {
    const add = node((a: number, b: number) => a + b);
    expect(add(1, 2)).toBeInstanceOf(Promise);
    expect(await add(1, 2)).toBe(3);
    const later = node(async function later(value = "default", ...rest) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      return [value, rest];
    });
    expect([later.name, await later(undefined, 1, 2)]).toEqual(["later", ["default", [1, 2]]]);
  });

  test("import() and require work, and a missing package names the call that installs it", async () => {
    const both = node(async () => (await import("node:path")).join("a", require("node:path").basename("/x/b")));
    expect(await both()).toBe("a/b");
    await expect(node((name) => require(name))("left-out")).rejects.toEqual(
      coded("REMOTE_ERROR", 'npmInstall("default", ["left-out"])'),
    );
  });

  test("many calls at once each get their own result", async () => {
    const numbers = Array.from({ length: 200 }, (_, index) => index);
    const doubles = [node((n) => n * 2), python("def double(n): return n * 2")];
    expect(await Promise.all(numbers.map((n) => doubles[n % 2](n)))).toEqual(numbers.map((n) => n * 2));
  });

  describe.each(languages)("%s", (language) => {
    /** Notes that it ran, then fails in the given way until it has run `runs` times. */
    const flaky = {
      node: node((file, how, runs) => {
        const fs = require("node:fs");
        fs.appendFileSync(file, "x");
        if (fs.statSync(file).size >= runs) return "ok";
        if (how === "throw") throw new Error("no");
        return how === "crash" ? process.exit(1) : new Promise((resolve) => setTimeout(resolve, 300_000));
      }),
      python: python(`
        import os, time
        def flaky(file, how, runs):
            with open(file, "a") as log: log.write("x")
            if os.path.getsize(file) >= runs: return "ok"
            if how == "throw": raise ValueError("no")
            os._exit(1) if how == "crash" else time.sleep(300)`),
    }[language];
    const where = {
      node: node(() => [process.cwd(), ...["A", "B", "FROM_COMPUTER"].map((name) => process.env[name] ?? null)]),
      python: python("import os\ndef where(): return [os.getcwd(), *map(os.getenv, ['A', 'B', 'FROM_COMPUTER'])]"),
    }[language];

    test.each([
      ["throw", {}, "REMOTE_ERROR", 1],
      ["crash", {}, "WORKER_CRASHED", 1],
      ["crash", { retries: 1 }, "WORKER_CRASHED", 2],
      ["crash", { retries: 5 }, "ok", 3],
      ["throw", { retries: 5 }, "REMOTE_ERROR", 1],
      ["hang", { retries: 5, timeoutMs: 1000 }, "TIMEOUT", 1],
    ])("a %s with %j gives %s after %i run(s)", async (how, options, outcome, runs) => {
      const file = randomUUID();
      const call = flaky.with(options)(file, how, 3);
      expect(await call.catch((error) => error.code)).toBe(outcome);
      expect(await computer().files.readText(file)).toHaveLength(runs);
    });

    test("a signal that is already aborted runs nothing", async () => {
      const file = randomUUID();
      await expect(flaky.with({ signal: AbortSignal.abort() })(file, "", 1)).rejects.toEqual(coded("ABORTED"));
      expect(await computer().files.exists(file)).toBe(false);
    });

    test(".with adds variables, replaces other options, and leaves the original alone", async () => {
      const [home] = await where();
      await computer().files.mkdir(`a ${language}`);
      const first = where.with({ env: { A: "1", B: "1" }, cwd: "/usr" });
      const second = first.with({ env: { B: "$(é) '" }, cwd: `a ${language}` });
      expect(await second()).toEqual([`${home}/a ${language}`, "1", "$(é) '", "c"]);
      expect(await first()).toEqual(["/usr", "1", "1", "c"]);
      expect(await where()).toEqual([home, null, null, "c"]);
      await expect(where.with({ cwd: "nowhere" })()).rejects.toEqual(coded("NOT_FOUND", "nowhere"));
    });
  });

  test("an option given as undefined keeps the earlier one", async () => {
    const cwd = wrapper({ cwd: "/usr" })(() => process.cwd());
    expect(await cwd.with({ cwd: undefined, computer: undefined })()).toBe("/usr");
  });

  test("output goes to the host's own streams by default", async () => {
    const spies = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, "write").mockReturnValue(true));
    onTestFinished(() => void vi.restoreAllMocks());
    await node(() => void [console.log("out"), console.error("err")])();
    expect(spies.map((spy) => spy.mock.calls.join(""))).toEqual(["out\n", "err\n"]);
  });

  test.each([false, true])("a method can be decorated (experimentalDecorators: %s)", async (experimentalDecorators) => {
    const source = `class Agent {
      constructor(public computer) {}
      @sandboxed("default", { computer: (self) => self.computer })
      async greet(name: string) { return name + process.env.FROM_COMPUTER; }
    }`;
    const tsconfigRaw = { compilerOptions: { experimentalDecorators } };
    const { code } = transformSync(source, { loader: "ts", target: "es2022", tsconfigRaw });
    const Agent = new Function("sandboxed", `${code}; return Agent;`)(sandboxed);
    expect(await new Agent(computer()).greet("ab")).toBe("abc");
    await expect(new Agent(undefined).greet("ab")).rejects.toEqual(coded("INVALID_ARGUMENT", "not a Computer"));
  });

  test("a call takes the computer option, else the chosen default, else the only one running", async () => {
    const which = sandboxed()(() => process.env.FROM_COMPUTER);
    expect(await which()).toBe("c");
    const other = await target.start({ env: { FROM_COMPUTER: "other" } });
    onTestFinished(() => other.destroy().then(() => setDefaultComputer(undefined)));
    await expect(which()).rejects.toEqual(coded("INVALID_ARGUMENT", "setDefaultComputer"));
    setDefaultComputer(other);
    expect([await which(), await which.with({ computer: computer() })()]).toEqual(["other", "c"]);
  });
});

describe("bad input to sandboxed", () => {
  test.each(["../up", "/abs", "a/b", "..", "", "-flag", "a b", "x".repeat(300), 7, null])("the name %j", (name) => {
    expect(() => sandboxed(name)).toThrow(coded("INVALID_ARGUMENT", "environment name"));
  });

  test.each([
    [{ timeout: 5 }, /timeout.*timeoutMs/],
    [{ timeoutMs: -1 }, "timeoutMs"],
    [{ timeoutMs: "5" }, "timeoutMs"],
    [{ timeoutMs: 2 ** 31 }, "timeoutMs"],
    [{ retries: 1.5 }, "retries"],
    [{ signal: new AbortController() }, "signal"],
    [{ onStdout: "log" }, "onStdout"],
    [{ env: { A: 1 } }, "env"],
    [{ env: { "A=B": "1" } }, "env"],
    [{ cwd: "a\0b" }, "cwd"],
    [{ pip: "numpy" }, "pip"],
    [{ computer: Promise.resolve() }, "await Computer.start()"],
    [null, "options"],
  ])("the options %j", (options, cause) => {
    expect(() => sandboxed("default", options)).toThrow(coded("INVALID_ARGUMENT", cause));
    expect(() => sandboxed()(() => 1).with(options)).toThrow(coded("INVALID_ARGUMENT", cause));
  });

  test("something other than a function or a method", () => {
    expect(() => sandboxed(() => 1)).toThrow(coded("INVALID_ARGUMENT", "sandboxed()(fn)"));
    expect(() => sandboxed()("def f(): pass")).toThrow(coded("INVALID_ARGUMENT", ".python"));
    expect(() => sandboxed()(undefined, { kind: "field" })).toThrow(coded("INVALID_ARGUMENT", "methods only"));
  });
});
