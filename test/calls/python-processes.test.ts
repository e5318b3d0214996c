// @module-tag quick
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { alive, eventually, recorder, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const START_METHODS = ["fork", "spawn", "forkserver"];

describe.each(targets)("Python's loops, threads and processes on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 1 } });
  const { python } = wrappers(computer);

  test("calls share a loop, with its connections and the tasks that the module holds", async () => {
    const echo = python(`
      import asyncio, os
      state = {}
      async def serve(reader, writer):
          while line := await reader.readline(): writer.write(line)
      async def echo(text):
          if not state:
              state["server"] = await asyncio.start_server(
                  lambda *ends: state.update(task=asyncio.create_task(serve(*ends))), "127.0.0.1", 0)
              state["ends"] = await asyncio.open_connection("localhost", state["server"].sockets[0].getsockname()[1])
          reader, writer = state["ends"]
          writer.write(await asyncio.to_thread(f"{text}\\n".encode))
          return (await reader.readline()).decode(), os.getpid()`);
    const [, pid] = await echo("a");
    await python("import asyncio\ndef own(): asyncio.run(asyncio.sleep(0))")();
    for (const text of ["b", "c"]) expect(await echo(text)).toEqual([`${text}\n`, pid]);
  });

  test("a task that nothing holds is cancelled with its call", async () => {
    const leave = python(`
      import asyncio
      ends = []
      async def stray():
          try: await asyncio.sleep(1000)
          finally: ends.append("cancelled")
      async def leave():
          asyncio.create_task(stray())
          await asyncio.sleep(0)
          return list(ends)`);
    expect([await leave(), await leave()]).toEqual([[], ["cancelled"]]);
  });

  test("a module's idle thread pool keeps the worker, and a job that is still running does not", async () => {
    const run = python(`
      import os, time
      from concurrent.futures import ThreadPoolExecutor
      threads = ThreadPoolExecutor(2)
      def run(leave):
          threads.submit(abs, 1).result()
          if leave: threads.submit(time.sleep, 30)
          return os.getpid()`);
    const pid = await run(true);
    expect(await run(false)).not.toBe(pid);
    // A thread that is slow to settle, on a busy machine, costs one worker.
    await eventually(async () => new Set([await run(false), await run(false)]).size).toBe(1);
  });

  test("a pool that is left open finishes its jobs, and then ends with its worker", async () => {
    const leave = python(`
      import os, time
      from concurrent.futures import ProcessPoolExecutor
      pool = ProcessPoolExecutor(1)
      def job():
          time.sleep(0.3)
          open("job-done", "w").close()
      def leave():
          child = pool.submit(os.getpid).result()
          pool.submit(job)
          return os.getpid(), child`);
    const pids = await leave();
    await eventually(() => alive(computer(), pids)).toEqual([]);
    expect(await computer().files.exists("job-done")).toBe(true);
  });

  test.each(START_METHODS)("a %s pool runs a file's functions, with each call's variables", async (method) => {
    const folder = mkdtempSync(path.join(tmpdir(), "sandcall-pool-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(path.join(folder, "helper.py"), "import os\ndef word(): return os.environ['WORD']");
    const source = `import dataclasses, multiprocessing, helper
from concurrent.futures import ProcessPoolExecutor
@dataclasses.dataclass
class Square: area: int
def square(n): return Square(n * n)
def run(method):
    context = multiprocessing.get_context(method)
    with context.Pool(1) as pool, ProcessPoolExecutor(1, context) as executor:
        return pool.map(square, [1, 2]), executor.submit(helper.word).result()`;
    writeFileSync(path.join(folder, "tool.py"), source);
    const run = python(pathToFileURL(path.join(folder, "tool.py")));
    for (const WORD of ["one", "two"])
      expect(await run.with({ env: { WORD } })(method)).toEqual([[{ area: 1 }, { area: 4 }], WORD]);
  });

  test.each(START_METHODS)("a %s pool runs what cells defined, and no cell again", async (method) => {
    await using cells = computer().interpreter("default");
    await cells.run(`
import collections, dataclasses, enum, functools, multiprocessing, threading, xml.sax.saxutils
from math import sqrt
print("once")
Pair = collections.namedtuple("Pair", "a b")
lock, scale = threading.Lock(), 1
class Kind(enum.Enum): BIG = "big"
@dataclasses.dataclass
class Point:
    x: int
    unit = "m"
    def shifted(self): return Point(self.x + ORIGIN.x)
ORIGIN = Point(100)
@functools.lru_cache
def factorial(n): return n * factorial(n - 1) if n else 1
if True:
    def work(n, by=scale):
        with lock: return Pair(Point(factorial(n) * scale * by).shifted(), [sqrt(4), Kind.BIG, Point.unit, xml.sax.saxutils.escape("<")])
else:
    def work(n): return "wrong"`);
    await cells.run('scale = 2; Point.unit = "km"');
    const { value, stdout, stderr } = await cells.run(`
with multiprocessing.get_context("${method}").Pool(1) as pool: [pair] = pool.map(work, [3])
pair, type(pair.a) is Point`);
    expect([value, stdout, stderr]).toEqual([[[{ x: 112 }, [2, "big", "km", "&lt;"]], true], "", ""]);
  });

  test("a value that a spawned child cannot be given is named, and the pool does not hang", async () => {
    await using cells = computer().interpreter("default");
    const output = recorder();
    const code = `
import multiprocessing
numbers = (n for n in [1])
def take(_): return next(numbers)
with multiprocessing.get_context("spawn").Pool(1) as pool: pool.map(take, [1])`;
    await expect(cells.run(code, output.options)).rejects.toThrow("'numbers' is not defined");
    expect(output.stderr).toMatch(/cannot be given "numbers".*generator/);
  });
});
