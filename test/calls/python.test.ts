// @module-tag quick
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { kwargs, sandboxed } from "sandcall";
import { afterAll, describe, expect, test } from "vitest";
import { coded, failureOf, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const root = mkdtempSync(path.join(tmpdir(), "sandcall python é-"));
afterAll(() => rmSync(root, { recursive: true }));

/** Saves files in a new folder, and gives the first one's URL. */
function save(files: Record<string, string | Buffer>) {
  const folder = mkdtempSync(path.join(root, "files-"));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), content);
  }
  return pathToFileURL(path.join(folder, Object.keys(files)[0]));
}

const CLEAN =
  'def greet(fail):\n    text = """é\nb"""\n    if fail:\n        raise ValueError(text)\n    return text\n';
const LATIN = `# -*- coding: latin-1 -*-\n${CLEAN}`;

describe.each(targets)("Python on $label", (target) => {
  const computer = useComputer(target);
  const { node, python } = wrappers(computer);

  test("source is dedented, and its last top-level def is called, or the entry", async () => {
    const source = `
      import functools
      def first(): return "first"
      @functools.lru_cache
      def last():
          def inner(): return "last"
          return inner()
      class Later:
          def method(self): pass
      if __name__ == "__main__":
          raise SystemExit("run as a script")
    `;
    expect([await python(source)(), await python(source, { entry: "first" })()]).toEqual(["last", "first"]);
    await expect(python(source, { entry: "frist" })()).rejects.toEqual(coded("NOT_FOUND", /"frist".*first, last/));
    await expect(python("x = 1")()).rejects.toEqual(coded("INVALID_ARGUMENT", "no top-level def"));
  });

  test("a template tag keeps backslashes", async () => {
    const find = python`
      import re
      def find(text): return "\n".join(re.findall(r"\b\d+\b", text))
    `;
    expect(await find("1 a2 34")).toBe("1\n34");
  });

  test("kwargs passes keywords, and a plain object stays a dict", async () => {
    const show = python("def show(a, b=2, *, c=3, **rest): return [a, b, c, rest]");
    expect(await show(1, kwargs({ c: new Set([4]), $: 5 }))).toEqual([1, 2, new Set([4]), { $: 5 }]);
    expect(await show(1, { c: 4 })).toEqual([1, { c: 4 }, 3, {}]);
    await expect(show()).rejects.toEqual(coded("REMOTE_ERROR", /TypeError.*'a'/));
    await expect(show(kwargs({}), 1)).rejects.toEqual(coded("INVALID_ARGUMENT", "last argument"));
    await expect(node((a) => a)(kwargs({}))).rejects.toEqual(coded("INVALID_ARGUMENT", "Python function"));
  });

  test("an async function runs, and its traceback starts at its own frame", async () => {
    const divide = python(`
      import asyncio
      async def divide(n):
          return sum(await asyncio.gather(asyncio.sleep(0, 2), asyncio.to_thread(int, "4"))) / n`);
    expect([await divide(2), await divide(3)]).toEqual([3, 2]);
    expect((await failureOf(divide(0))).remote.stack).toMatch(/^Traceback.*\n.*line 3, in divide/);
  });

  test("multiprocessing works on the source's own functions", async () => {
    const squares = python(`
      import multiprocessing
      def square(n): return n * n
      def squares(numbers):
          with multiprocessing.get_context("fork").Pool(2) as pool: return pool.map(square, numbers)`);
    expect(await squares([1, 2, 3])).toEqual([1, 4, 9]);
  });

  test("a file runs with the files beside it that it imports, each file with its own", async () => {
    const tool = (word: string) =>
      save({
        "tool.py": "from lib import helper\ndef word(): return helper.WORD\ndef other(): pass",
        "lib/__init__.py": "",
        "lib/helper.py": "from .words import WORD",
        "lib/words.py": `WORD = "${word}"`,
      });
    const [one, two] = [python(tool("one"), { entry: "word" }), python(tool("two").href, { entry: "word" })];
    expect([await one(), await two(), await one()]).toEqual(["one", "two", "one"]);
  });

  test("siblings may be packages, import each other in circles, and be imported late", async () => {
    const run = python(
      save({
        "tool.py":
          "import pkg.deep.leaf as leaf, plain.part\ndef run():\n    import late\n    return [leaf.NAME, plain.part.N, late.N]",
        "pkg/__init__.py": "from . import (\n    base,  # first\n)",
        "pkg/base.py": 'import pkg\nNAME = "base"',
        "pkg/deep/__init__.py": "",
        "pkg/deep/leaf.py": "from ..base import *",
        "plain/part.py": "N = 1",
        "late.py": "import json\nN = json.loads('2')",
        "unused.py": "SECRET = 1",
      }),
    );
    expect(await run()).toEqual(["base", 1, 2]);
    const { code, imports } = run.explain();
    expect(code.map(({ name }) => path.basename(name))).not.toContain("unused.py");
    expect([code.length, imports]).toEqual([7, ["json"]]);
  });

  test("a package's __all__ brings the modules that it names", async () => {
    const files = {
      "tool.py": "from pkg import *\ndef run(): return part.N",
      "pkg/__init__.py": '__all__ = ["part"]',
      "pkg/part.py": "N = 1",
    };
    expect(await python(save(files))()).toBe(1);
  });

  test("a sibling keeps its state, and hides a standard module from its own function only", async () => {
    const count = python(
      save({ "tool.py": "def count():\n    import json\n    json.N += 1\n    return json.N", "json.py": "N = 0" }),
    );
    const standard = python("def dump():\n    import json\n    return json.dumps([1])");
    expect([await count(), await standard(), await count()]).toEqual([1, "[1]", 2]);
  });

  test("a traceback shows a sibling's source lines", async () => {
    const files = {
      "tool.py": "import util\ndef run():\n    util.fail()",
      "util.py": "\ndef fail():\n    raise KeyError(1)",
    };
    expect((await failureOf(python(save(files))())).stack).toMatch(
      /tool\.py", line 3, in run\n +util\.fail\(\)\n.*util\.py", line 3, in fail\n +raise KeyError\(1\)/s,
    );
  });

  test.each([
    ["nothing odd", CLEAN, 5],
    ["a byte-order mark", `\ufeff${CLEAN}`, 5],
    ["CRLF", CLEAN.replaceAll("\n", "\r\n"), 5],
    ["tabs", CLEAN.replaceAll("    ", "\t"), 5],
    ["a coding line", Buffer.from(LATIN, "latin1"), 6],
    ["a shebang, a coding line and CRLF", Buffer.from(`#!/bin/python\n${LATIN}`.replaceAll("\n", "\r\n"), "latin1"), 7],
    ["a mark, a shebang, a stale coding line and CRLF", `\ufeff#!/bin/python\n${LATIN}`.replaceAll("\n", "\r\n"), 7],
    ["UTF-16", Buffer.from(`\ufeff${CLEAN}`, "utf16le"), 5],
  ])("a file with %s runs like a clean one", async (_, content, line) => {
    const greet = python(save({ "tool.py": content }));
    expect(await greet(false)).toBe("é\nb");
    expect((await failureOf(greet(true))).stack).toContain(
      `tool.py", line ${line}, in greet\n    raise ValueError(text)`,
    );
  });

  test("so does the text of such a file", async () => {
    const text = `\ufeff${LATIN}`.replaceAll("\n", "\r\n").replaceAll("    ", "\t");
    expect(await python(text)(false)).toBe("é\nb");
  });

  test("a syntax error names its line", async () => {
    const broken = "def f():\n    x = 1\n    return x +* 2\n";
    await expect(python(broken)()).rejects.toEqual(coded("INVALID_ARGUMENT", /SyntaxError.*line 3.*return x \+\* 2/s));
    await expect(python(save({ "bad.py": broken }))()).rejects.toEqual(coded("INVALID_ARGUMENT", "bad.py, line 3"));
    await expect(python("def f():\npass")()).rejects.toEqual(coded("INVALID_ARGUMENT", /IndentationError.*line 2/));
    const undeclared = save({ "latin.py": Buffer.from(CLEAN, "latin1") });
    await expect(python(undeclared)()).rejects.toEqual(coded("INVALID_ARGUMENT", /latin\.py.*utf-8/i));
  });

  test("a missing package names the call that installs it, each time", async () => {
    const parse = python("import bs4\ndef parse(): pass");
    const advice = coded("REMOTE_ERROR", 'venvInstall("default", ["beautifulsoup4"])');
    expect([await failureOf(parse()), await failureOf(parse())]).toEqual([advice, advice]);
  });
});

test("bad input to .python is refused at once", () => {
  const { python } = sandboxed();
  expect(() => python`def f(): return ${1}`).toThrow(coded("INVALID_ARGUMENT", "as an argument"));
  expect(() => python("./tool.py")).toThrow(coded("INVALID_ARGUMENT", "import.meta.url"));
  expect(() => python(42)).toThrow(coded("INVALID_ARGUMENT", "source text"));
  expect(() => python(pathToFileURL(path.join(root, "gone.py")))).toThrow(coded("NOT_FOUND", "gone.py"));
  expect(() => python(new URL("https://example.com/tool.py"))).toThrow(coded("INVALID_ARGUMENT", "file"));
  expect(() => python("def f(): pass", { entyr: "f" })).toThrow(coded("INVALID_ARGUMENT", "entyr"));
  expect(() => kwargs([1])).toThrow(coded("INVALID_ARGUMENT", "plain object"));
});
