// @module-tag quick
import { randomUUID } from "node:crypto";
import { callback, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { alive, coded, eventually, failureOf, recorder, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

async function collect(items: AsyncIterable<unknown>, seen: unknown[] = []) {
  for await (const item of items) seen.push(item);
  return seen;
}

// Each form yields its pid and then `count` numbers, logs each step to a file, and then ends as `ending` says.
const PYTHON = `
  import os
  def numbers(log, count, ending=None):
      def note(text):
          with open(log, "a") as file: file.write(text)
      try:
          yield os.getpid()
          for n in range(count):
              note(str(n))
              yield n
          if ending == "throw": raise ValueError("no more")
          if ending == "unsendable": yield {"row": print}
          if ending == "exit": os._exit(3)
          while ending == "spin": pass
      finally:
          note("!")
          if ending == "bad finally": raise ValueError("in finally")`;

function* numbers(log: string, count: number, ending?: string) {
  const note = (text: string) => process.getBuiltinModule("node:fs").appendFileSync(log, text);
  const finish = () => {
    note("!");
    if (ending === "bad finally") throw new Error("in finally");
  };
  try {
    yield process.pid;
    for (let n = 0; n < count; n++) {
      note(String(n));
      yield n;
    }
    if (ending === "throw") throw new Error("no more");
    if (ending === "unsendable") yield { row: note };
    if (ending === "exit") process.exit(3);
    while (ending === "spin");
  } finally {
    finish();
  }
}

describe.each(targets)("streams on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 1 } });
  const { node, python } = wrappers(computer);
  const logged = (log: string) => computer().files.readText(log);

  describe.each([
    ["a TypeScript generator", node(numbers)],
    [
      "an async TypeScript generator",
      node(async function* (log: string, count: number, ending?: string) {
        yield* numbers(log, count, ending);
      }),
    ],
    ["a Python generator", python(PYTHON)],
    ["an async Python generator", python(PYTHON.replace("def numbers", "async def numbers"))],
  ])("%s", (_, generator) => {
    test("gives its items in order, and a plain call points to .stream", async () => {
      expect(await collect(generator.stream(randomUUID(), 50))).toEqual([expect.any(Number), ...Array(50).keys()]);
      await expect(generator(randomUUID(), 1)).rejects.toEqual(coded("INVALID_ARGUMENT", ".stream("));
    });

    test("advances only when asked, and break waits for its finally and keeps the worker", async () => {
      const log = randomUUID();
      const seen = [];
      for await (const item of generator.stream(log, 1e9)) {
        if (seen.push(item) === 1) continue;
        expect(await logged(log)).toBe(seen.slice(1).join(""));
        if (item === 2) break;
      }
      expect(await logged(log)).toBe("012!");
      expect(await collect(generator.stream(log, 0))).toEqual([seen[0]]);
    });

    test("an error in the loop's body runs its finally; one in its finally reaches the loop", async () => {
      const log = randomUUID();
      const consume = async () => {
        for await (const _ of generator.stream(log, 5)) throw new Error("mine");
      };
      await expect(consume()).rejects.toThrow("mine");
      expect(await logged(log)).toBe("!");
      const items = generator.stream(log, 5, "bad finally");
      await items.next();
      await expect(items.return()).rejects.toEqual(coded("REMOTE_ERROR", "in finally"));
    });

    test.each([
      ["throw", coded("REMOTE_ERROR", "no more")],
      ["unsendable", coded("NOT_SERIALIZABLE", /yielded item.*row/)],
      ["exit", coded("WORKER_CRASHED")],
    ])("ending in %s, it fails after its items, and is not retried", async (ending, error) => {
      const seen: unknown[] = [];
      const items = generator.with({ retries: 2 }).stream(randomUUID(), 2, ending);
      expect(await failureOf(collect(items, seen))).toEqual(error);
      expect(seen.slice(1)).toEqual([0, 1]);
    });

    test("an abort ends it while it is paused", async () => {
      const controller = new AbortController();
      const items = generator.with({ signal: controller.signal }).stream(randomUUID(), 1e9);
      const { value: pid } = await items.next();
      controller.abort();
      await expect(items.next()).rejects.toEqual(coded("ABORTED"));
      await eventually(() => alive(computer(), [pid])).toEqual([]);
      expect(await items.next()).toEqual({ done: true, value: undefined });
    });

    test("a timeout ends it while it spins", async () => {
      const items = generator.with({ timeoutMs: 200 }).stream(randomUUID(), 1, "spin");
      await expect(collect(items)).rejects.toEqual(coded("TIMEOUT"));
    });

    test("two streams interleave, though only one call may run at once", async () => {
      const [left, right] = [generator.stream(randomUUID(), 2), generator.stream(randomUUID(), 2)];
      expect((await left.next()).value).not.toBe((await right.next()).value);
      expect(await Promise.all([collect(left), collect(right)])).toEqual([
        [0, 1],
        [0, 1],
      ]);
    });
  });

  test(".stream refuses a plain function, and a bad argument, through the iterator", async () => {
    for (const plain of [node(() => [1]), python("def f(): return [1]"), python("async def f(): return [1]")]) {
      await expect(collect(plain.stream())).rejects.toEqual(coded("INVALID_ARGUMENT", "not a generator"));
    }
    await expect(collect(node(numbers).stream(Symbol(), 1))).rejects.toEqual(coded("NOT_SERIALIZABLE", "args[0]"));
  });

  test("rich items, callbacks and output mix, and calls of next() may overlap", async () => {
    const echoes = [
      node(async function* (ask) {
        console.log("start");
        for (const n of [0, 1, 2]) yield await ask(n);
      }),
      python(`
        def echo(ask):
            print("start")
            for n in range(3): yield ask(n)`),
    ];
    const values = [null, Buffer.from("é"), new Map([[1, new Date(5)]])];
    for (const echo of echoes) {
      const output = recorder();
      const items = echo.with(output.options).stream(callback((n: number) => values[n]));
      const steps = await Promise.all([items.next(), items.next(), items.next(), items.next()]);
      expect(steps).toEqual([...values.map((value) => ({ value, done: false })), { value: undefined, done: true }]);
      expect(output.stdout).toBe("start\n");
    }
  });

  test("stopping the computer fails a paused stream at its next item", async () => {
    const own = await target.start();
    const items = sandboxed("default", { computer: own })(numbers).stream("log", 5);
    await items.next();
    await own.destroy();
    await expect(items.next()).rejects.toEqual(coded("DISCONNECTED"));
  });
});
