// @module-tag quick
// @module-tag needs-local
import { Socket } from "node:net";
import { RemoteError } from "sandcall";
import { describe, expect, test } from "vitest";
import { coded, failureOf, languages, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const MIB = 1024 * 1024;
const date = new Date("2024-02-29T12:34:56.789Z");
const awkwardKeys = () => JSON.parse('{"constructor":1,"prototype":2,"__proto__":{"polluted":true},"$":"date","":0}');
const numberArrays = [
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
];

function nested(depth: number, wrap: (inner: unknown) => unknown) {
  let value: unknown = 1;
  for (let level = 0; level < depth; level++) value = wrap(value);
  return value;
}

describe.each(targets)("values on $label", (target) => {
  const computer = useComputer(target);
  const { node, python } = wrappers(computer);
  const echoes = { node: node((value) => value), python: python("def echo(value): return value") };
  const evaluate = python(`
    import collections, dataclasses, datetime as dt, decimal, enum
    @dataclasses.dataclass
    class Point:
        x: object
    def evaluate(text): return eval(text)`);

  test("TypeScript values keep their kind", async () => {
    const values = [
      ...[null, undefined, true, 0, -0, 1.5, Number.NaN, Infinity, -Infinity, 2 ** 53, 1e300, 0n, -(2n ** 200n)],
      ...["", "é漢🙂\0\u2028", "\ud800", date, /a\/b/giu, new URL("https://example.com/a?b#c")],
      ...[Buffer.from("hi"), Buffer.alloc(0), new Uint8Array([1, 2, 3]).subarray(1), new Uint8Array([1, 255]).buffer],
      ...numberArrays.map((type) => new type([1, 2, 127])),
      ...[new BigInt64Array([-1n]), new BigUint64Array([1n]), new DataView(new Uint8Array([1, 2]).buffer)],
      ...[new Map().set({ a: 1 }, new Set([1n, date])), { a: undefined }, [undefined], new Array(2), "ab".match(/b/)],
      Object.assign(Object.create(null), { a: 1 }),
    ];
    for (const value of values) expect(await echoes.node(value)).toStrictEqual(value);
    expect(await echoes.node(values)).toStrictEqual(values);
    expect((await echoes.node(new Date(Number.NaN))).getTime()).toBeNaN();
  });

  test("an Error as a value keeps its class, fields, cause and stack", async () => {
    const error = Object.assign(new RangeError("far", { cause: new TypeError("why") }), { code: "E_FAR" });
    const back = await echoes.node(error);
    expect([back.constructor, back.cause.constructor]).toEqual([RangeError, TypeError]);
    expect([back.message, back.stack, { ...back }]).toEqual(["far", error.stack, { code: "E_FAR" }]);
  });

  test("values reach Python as the table says", async () => {
    const show = python("def show(value): return ascii(value)");
    const table = [
      [[null, undefined, true], "[None, None, True]"],
      [[1, 1.5, -0, Number.NaN, Infinity, -Infinity], "[1, 1.5, -0.0, nan, inf, -inf]"],
      [[2 ** 60, 5n, -(2n ** 64n)], "[1152921504606846976, 5, -18446744073709551616]"],
      ["é🙂\ud800", String.raw`'\xe9\U0001f642\ud800'`],
      [[Buffer.from("a"), new Uint8Array([98]), new Uint8Array([99]).buffer], "[b'a', b'b', b'c']"],
      [date, "datetime.datetime(2024, 2, 29, 12, 34, 56, 789000, tzinfo=datetime.timezone.utc)"],
      [[new Int16Array([-1]), new Float32Array([0.5]), new BigInt64Array([7n])], "[[-1], [0.5], [7]]"],
      [
        [{ a: undefined }, new Map().set(1, "x").set([2], "y"), new Set([3])],
        "[{'a': None}, {1: 'x', (2,): 'y'}, {3}]",
      ],
    ];
    for (const [value, text] of table) expect(await show(value)).toBe(text);
  });

  test("values return from Python as the table says", async () => {
    const table = [
      ["[None, True, 1, 2.0, -0.0, 1e300, '\\ud800é']", [null, true, 1, 2, -0, 1e300, "\ud800é"]],
      ["[float(x) for x in ('nan', 'inf', '-inf')]", [Number.NaN, Infinity, -Infinity]],
      ["[2**53 - 1, 2**53, -2**53, 10**5000]", [2 ** 53 - 1, 2n ** 53n, -(2n ** 53n), 10n ** 5000n]],
      ["[b'a', bytearray(b'b'), memoryview(b'c')]", ["a", "b", "c"].map((text) => Buffer.from(text))],
      ["dt.datetime(2024, 2, 29, 12, 34, 56, 789000)", date],
      ["dt.datetime.fromisoformat('2024-02-29T14:34:56.789+02:00')", date],
      ["(1, (2,), collections.namedtuple('Pair', 'a b')(3, 4))", [1, [2], [3, 4]]],
      [
        "[{'a': 1}, {'a': 1, 2: None}, collections.Counter('aa')]",
        [{ a: 1 }, new Map().set("a", 1).set(2, null), { a: 2 }],
      ],
      ["Point(Point({1}))", { x: { x: new Set([1]) } }],
      ["[frozenset('a'), enum.IntEnum('Level', 'LOW').LOW]", [new Set(["a"]), 1]],
    ];
    for (const [text, value] of table)
      expect(await evaluate.with({ env: { TZ: "Asia/Tokyo" } })(text)).toStrictEqual(value);
  });

  describe.each(languages)("through %s", (language) => {
    const echo = echoes[language];

    test("awkward keys come back the same, and touch no prototype", async () => {
      for (const back of [await echo(awkwardKeys()), (await echo([awkwardKeys(), 1n]))[0]]) {
        expect(Object.entries(back)).toEqual(Object.entries(awkwardKeys()));
        expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
      }
      expect([{}.polluted, await node(() => ({}).polluted)()]).toEqual([undefined, undefined]);
    });

    test("cycles and shared references are kept", async () => {
      const shared = [1];
      const value = { b: shared, 1: shared, inner: new Map([[1, shared]]) };
      const back = await echo(Object.assign(value, { self: value }));
      expect(back.self).toBe(back);
      expect(back.b).toEqual([1]);
      expect(back[1]).toBe(back.b);
      expect(back.inner.get(1)).toBe(back.b);
    });

    test("a 20 MB string and 20 MB of bytes arrive", async () => {
      const [text, bytes] = ["aé\n".repeat(5 * MIB), Buffer.alloc(20 * MIB, "\x00\x01\xfe", "latin1")];
      const back = await echo([text, bytes]);
      expect([back[0] === text, bytes.equals(back[1])]).toEqual([true, true]);
    });

    test("what is sent is what the value was when the call was made", async () => {
      const value = { bytes: Buffer.from("a") };
      const call = echo(value);
      value.bytes.fill("b");
      expect(await call).toEqual({ bytes: Buffer.from("a") });
    });

    test("an argument that cannot travel is refused with its path", async () => {
      const table = [
        [{ socket: new Socket() }, "args[0].socket is an instance of Socket"],
        [[1, { "a b": () => 1 }], /^args\[0\]\[1\]\["a b"\] is a function.*callback\(\)/],
        [new Map([["key", Symbol("s")]]), 'args[0].get("key") is a symbol'],
        [{ later: Promise.resolve() }, "args[0].later is a Promise"],
        [{ [Symbol("s")]: 1 }, "args[0] has the key Symbol(s)"],
        [new (class Stack extends Array {})(), "args[0] is an instance of Stack"],
        [new WeakMap(), "args[0] is an instance of WeakMap"],
      ];
      for (const [value, text] of table) await expect(echo(value)).rejects.toEqual(coded("NOT_SERIALIZABLE", text));
    });

    test.each([
      ["arrays", (inner) => [inner]],
      ["objects", (inner) => ({ inner })],
      ["maps", (inner) => new Map([[1, inner]])],
    ])("%s may nest 1000 deep, and no deeper", async (_, wrap) => {
      let [back, depth] = [await echo(nested(1000, wrap)), 0];
      for (; back !== 1; depth++) back = back.inner ?? back[0] ?? back.get(1);
      expect(depth).toBe(1000);
      for (const tooDeep of [1001, 100_000]) {
        await expect(echo(nested(tooDeep, wrap))).rejects.toEqual(coded("LIMIT_EXCEEDED", /^args.{0,200} 1000 levels/));
      }
    });

    test("a result that is too deep or too large fails alone, as does an argument", async () => {
      const make = {
        node: node((deep) =>
          deep ? new Array(5000).fill().reduce((inner) => [inner], []) : Buffer.alloc(400 * 2 ** 20),
        ),
        python: python(`
          from functools import reduce
          def make(deep): return reduce(lambda inner, _: [inner], range(5000), []) if deep else bytes(400 << 20)`),
      }[language];
      const calls = [failureOf(make(true)), failureOf(make(false)), failureOf(echo(Buffer.alloc(400 * MIB))), echo(1)];
      expect(await Promise.all(calls)).toEqual([
        coded("LIMIT_EXCEEDED", /^result.*1000 levels/),
        coded("LIMIT_EXCEEDED", /^result.*384 MiB/),
        coded("LIMIT_EXCEEDED", /^args\[0\].*384 MiB/),
        1,
      ]);
    });
  });

  test("what Python has no form for is refused with its path", async () => {
    for (const value of [
      /a/,
      new URL("https://example.com"),
      new Error(),
      new Date(Number.NaN),
      new Set([{}]),
      new Set([1, true]),
    ]) {
      await expect(echoes.python({ value })).rejects.toEqual(coded("NOT_SERIALIZABLE", /^args\[0\]\.value .*Python/));
    }
  });

  test("a result that cannot travel is refused with its path", async () => {
    const table = [
      [() => node(() => ({ rows: [new (class Row {})()] }))(), "result.rows[0] is an instance of Row"],
      [() => node(() => () => 1)(), "result is a function"],
      [() => evaluate("{'rows': [decimal.Context()]}"), /^result\.rows\[0\] is .*Context/],
      [() => evaluate("Point({2: len})"), /^result\.x\[2\] is .*function/],
    ];
    for (const [call, text] of table) await expect(call()).rejects.toEqual(coded("NOT_SERIALIZABLE", text));
  });

  test("a thrown error arrives with its fields and cause, and the guest's frames before the caller's", async () => {
    const fail = node(function failInGuest() {
      const cause = Object.assign(new RangeError("root"), { code: "E_ROOT" });
      throw Object.assign(new TypeError("bad", { cause }), { code: "E_BAD", detail: { id: 1n }, retry() {} });
    });
    const error = await failureOf(fail());
    expect(error).toBeInstanceOf(RemoteError);
    expect(error).toMatchObject({ name: "RemoteError", code: "REMOTE_ERROR", message: "TypeError: bad" });
    expect(error.remote).toMatchObject({ name: "TypeError", message: "bad", code: "E_BAD", detail: { id: 1n } });
    expect(error.remote.retry).toBe("[Function: retry]");
    expect(error.remote.cause).toMatchObject({ name: "RangeError", message: "root", code: "E_ROOT" });
    expect(error.stack).toMatch(/failInGuest.*called from.*values\.test\.ts/s);
  });

  test("an AggregateError, a cyclic cause, a failing getter and thrown non-errors all arrive", async () => {
    const remoteOf = async (make: string) =>
      (await failureOf(node((text) => Promise.reject(new Function(`return ${text}`)()))(make))).remote;
    expect(await remoteOf("new AggregateError([new TypeError('a'), 'b'], 'all')")).toMatchObject({
      name: "AggregateError",
      errors: [{ name: "TypeError", message: "a" }, "b"],
    });
    expect(await remoteOf("(e => e.cause = e)(new Error('loop'))")).toMatchObject({ cause: "Error: loop" });
    const getter = "Object.defineProperty(new Error('real'), 'body', { enumerable: true, get() { throw 1 } })";
    expect(await remoteOf(getter)).toMatchObject({ message: "real" });
    expect(await remoteOf("new (class QuotaError extends Error {})('full')")).toMatchObject({ message: "full" });
    expect(await remoteOf("'text'")).toMatchObject({ message: "text", value: "text" });
    expect(await remoteOf("{ status: 404 }")).toMatchObject({ value: { status: 404 } });
    expect(await remoteOf("undefined")).toMatchObject({ message: "undefined" });
  });

  test("a Python exception arrives with its fields, cause and traceback", async () => {
    const fail = python(`
      class Refused(Exception):
          def __init__(self):
              super().__init__("no entry")
              self.code, self.handle = 403, object()
          @property
          def text(self): raise RuntimeError("not read yet")
      def fail():
          try:
              open("/no/such/file")
          except OSError as error:
              raise Refused() from error`);
    const error = await failureOf(fail());
    expect(error).toMatchObject({ code: "REMOTE_ERROR", message: "Refused: no entry" });
    expect(error.remote).toMatchObject({ name: "Refused", code: 403, handle: expect.stringContaining("<object") });
    expect(error.remote.cause).toMatchObject({ name: "FileNotFoundError", errno: 2, filename: "/no/such/file" });
    expect(error.stack).toMatch(/line 11, in fail\n\s+raise Refused\(\) from error.*called from.*values\.test\.ts/s);
    expect(error.stack).not.toContain("_worker.py");
  });

  test("sys.exit and endless recursion in Python are errors, not crashes", async () => {
    const exit = await failureOf(python("import sys\ndef leave(): sys.exit(3)")());
    expect(exit.remote).toMatchObject({ name: "SystemExit", code: 3 });
    await expect(python("def again(): again()")()).rejects.toEqual(coded("REMOTE_ERROR", "RecursionError"));
  });
});

// The Python worker alone converts these, so one install of numpy is enough.
describe("numpy", () => {
  const computer = useComputer(targets[0]);

  test("scalars return as numbers, and arrays as arrays", async () => {
    const make = wrappers(computer).wrapper({ pip: ["numpy"] }).python`
      import numpy as np
      def make():
          scalars = [np.int64(3), np.float32(0.5), np.float64("nan"), np.bool_(True), np.uint64(2**63)]
          return scalars, np.eye(2), np.array(7), np.array(["2024-02-29T12:34:56.789"], "datetime64[ns]")`;
    expect(await make()).toStrictEqual([
      [3, 0.5, Number.NaN, true, 2n ** 63n],
      [
        [1, 0],
        [0, 1],
      ],
      7,
      [date],
    ]);
  });
});
