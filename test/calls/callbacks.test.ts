// @module-tag needs-local
import { callback, kwargs } from "sandcall";
import { describe, expect, test } from "vitest";
import { coded, failureOf, languages, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

/** A function that returns only once `count` calls of it are waiting. */
function barrier(count: number) {
  const waiting: (() => void)[] = [];
  return () =>
    new Promise<void>((resolve) => {
      if (waiting.push(resolve) === count) for (const release of waiting) release();
    });
}

const never = () => new Promise(() => {});

describe.each(targets)("callbacks on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 1 } });
  const { node, python } = wrappers(computer);
  const applies = {
    node: node((fn, ...args) => fn(...args)),
    python: python("def apply(fn, *args): return fn(*args)"),
    "async python": python("async def apply(fn, *args): return await fn(*args)"),
  };

  describe.each(Object.entries(applies))("from %s", (_, apply) => {
    test("one runs on the host, and values travel both ways", async () => {
      const seen: unknown[] = [];
      const keep = callback(async (...args: unknown[]) => new Set([seen.push(...args), 2n ** 70n]));
      expect(await apply(keep, new Date(5), Buffer.from("é"))).toEqual(new Set([2, 2n ** 70n]));
      expect(seen).toEqual([new Date(5), Buffer.from("é")]);
    });

    test("its error fails the call with its fields, and without the host's stack", async () => {
      const refuse = callback(function refuseOnHost() {
        throw Object.assign(new RangeError("too far"), { code: "E_FAR" });
      });
      const error = await failureOf(apply(refuse));
      expect(error).toEqual(coded("REMOTE_ERROR", "too far"));
      expect(error.remote.code).toBe("E_FAR");
      expect(JSON.stringify(error.remote)).not.toContain("refuseOnHost");
    });

    test("a result that cannot travel is named, and so is a function that was not wrapped", async () => {
      const unsendable = callback(() => ({ fn: Math.max }));
      await expect(apply(unsendable)).rejects.toThrow("the callback's result.fn");
      await expect(apply(() => 1)).rejects.toEqual(coded("NOT_SERIALIZABLE", /args\[0\].*callback\(/));
    });

    test("an abort or a timeout ends a call whose callback never returns", async () => {
      const controller = new AbortController();
      const abort = callback(() => {
        controller.abort();
        return never();
      });
      await expect(apply.with({ signal: controller.signal })(abort)).rejects.toEqual(coded("ABORTED"));
      await expect(apply.with({ timeoutMs: 100 })(callback(never))).rejects.toEqual(coded("TIMEOUT"));
    });

    test("one may call a sandboxed function while every worker is busy", async () => {
      const depth = callback(async (n: number) => (n === 0 ? 0 : 1 + (await apply(depth, n - 1))));
      const allBusy = barrier(2);
      const start = callback(() => allBusy().then(() => depth(2)));
      expect(await Promise.all([apply(start), apply(start)])).toEqual([2, 2]);
    });
  });

  test("the guest can catch its error", async () => {
    const catchers = [
      node((fn) => fn().catch((error) => [error.name, error.message, error.code])),
      python(`
        from sandcall import CallbackError
        def attempt(fn):
            try: fn()
            except CallbackError as error: return [error.name, str(error), error.code]`),
    ];
    const refuse = callback(() => Promise.reject(Object.assign(new TypeError("no"), { code: 7 })));
    for (const attempt of catchers) expect(await attempt(refuse)).toEqual(["TypeError", "no", 7]);
  });

  test("one may sit inside another value, or among keywords", async () => {
    const double = callback((n: number) => n * 2);
    expect(await node(({ tools }) => tools[0](2))({ tools: [double] })).toBe(4);
    expect(await python("def f(*, fn): return fn(3)")(kwargs({ fn: double }))).toBe(6);
  });

  test("many may be waiting at once", async () => {
    const gathers = [
      node((fn, count) => Promise.all(Array.from({ length: count }, (_, n) => fn(n)))),
      python(`
        import asyncio
        async def gather(fn, count): return await asyncio.gather(*map(fn, range(count)))`),
      python(`
        from concurrent.futures import ThreadPoolExecutor
        def gather(fn, count):
            with ThreadPoolExecutor(count) as pool: return list(pool.map(fn, range(count)))`),
    ];
    for (const gather of gathers) {
      const all = barrier(40);
      const echo = callback((n: number) => all().then(() => n));
      expect(await gather.with({ timeoutMs: 20_000 })(echo, 40)).toEqual([...Array(40).keys()]);
    }
  });

  test("the guest may give up on one, and the next call works", async () => {
    const impatient = [
      node((fn) => Promise.race([fn(), new Promise((resolve) => setTimeout(resolve, 20, "gave up"))])),
      python(`
        import asyncio
        async def wait(fn):
            try: await asyncio.wait_for(fn(), 0.02)
            except asyncio.TimeoutError: return "gave up"`),
      python(`
        import asyncio
        async def leave(fn):
            async def ask(): await fn()
            await asyncio.wait([asyncio.create_task(ask())], timeout=0.02)
            return "gave up"`),
    ];
    for (const wait of [...impatient, ...impatient]) {
      expect(await wait.with({ timeoutMs: 10_000 })(callback(never))).toBe("gave up");
    }
  });

  test("too many open at once fail with the limit, and the next call works", async () => {
    const flood = node((fn) => Promise.all(Array.from({ length: 1100 }, () => fn())));
    await expect(flood(callback(never))).rejects.toThrow("More than 1024 requests");
    expect(await applies.node(callback(() => "well"))).toBe("well");
  });

  test("one that is not awaited still reaches the host", async () => {
    const reporters = [
      node((report) => {
        for (const n of [1, 2, 3]) report(n);
      }),
      python("async def f(report):\n    for n in (1, 2, 3): report(n)"),
    ];
    for (const reporter of reporters) {
      const seen: number[] = [];
      await reporter(callback((n: number) => seen.push(n)));
      expect(seen.sort()).toEqual([1, 2, 3]);
    }
  });

  test.each(languages)("one that %s keeps has expired by the next call", async (language) => {
    const callFirst = {
      node: node((fn) => {
        globalThis.kept ??= fn;
        return globalThis.kept();
      }),
      python: python("kept = []\ndef call_first(fn):\n    kept.append(fn)\n    return kept[0]()"),
    }[language];
    let calls = 0;
    const count = callback(() => ++calls);
    expect(await callFirst(count)).toBe(1);
    await expect(callFirst(count)).rejects.toThrow("The call has ended");
    expect(calls).toBe(1);
  });
});

describe("at the ceiling", () => {
  const { python } = wrappers(useComputer(targets[0], { workers: { max: 1 } }));

  test("endless nesting fails with advice, and the pool recovers", async () => {
    const apply = python("def apply(fn): return fn()");
    let depth = 0;
    const deeper = callback(() => {
      depth++;
      return apply(deeper);
    });
    await expect(apply(deeper)).rejects.toThrow("raise workers.max");
    expect(depth).toBe(8);
    expect(await apply(callback(() => "well"))).toBe("well");
  });
});

test("callback() refuses what is not a function", () => {
  expect(() => callback("name")).toThrow(coded("INVALID_ARGUMENT", "takes a function"));
});
