// @module-tag quick
// @module-tag needs-local
import fc from "fast-check";
import { callback } from "sandcall";
import { expect, test } from "vitest";
import { wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const { node, python } = wrappers(useComputer(targets[0]));
const runs = { seed: 20_240_229, numRuns: 300 };

const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("", "\ud800", "\0"));
const key = fc.oneof(text, fc.constantFrom("$", "v", "id", "__proto__", "constructor", "toJSON", "0", "7"));
const bytes = fc.uint8Array().chain((array) => fc.constantFrom(array, Buffer.from(array), array.slice().buffer));
const common = [
  fc.constantFrom(null, undefined, -0),
  fc.boolean(),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  text,
  bytes,
];

function trees(leaves: fc.Arbitrary<unknown>[], members?: fc.Arbitrary<unknown>) {
  return fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(...leaves),
      fc.array(tie("value"), { maxLength: 4 }),
      fc.array(fc.tuple(key, tie("value")), { maxLength: 4 }).map(Object.fromEntries),
      fc.array(fc.tuple(members ?? tie("value"), tie("value")), { maxLength: 4 }).map((pairs) => new Map(pairs)),
      fc.array(members ?? tie("value"), { maxLength: 4 }).map((items) => new Set(items)),
      tie("value").map((shared) => [shared, { shared }]),
    ),
  })).value;
}

const anyValue = trees([
  ...common,
  fc.date(),
  fc.oneof(fc.int16Array(), fc.uint32Array(), fc.float64Array(), fc.bigInt64Array(), fc.uint8ClampedArray()),
  fc.sparseArray(fc.integer(), { maxLength: 6 }),
  fc.constantFrom(/a\/(?<b>.)/giu, new URL("https://example.com/é?q=1#h")),
]);

const pythonValue = trees(
  [
    ...common,
    fc.date({ min: new Date("0001-01-01T00:00:00Z"), max: new Date("9999-12-31T00:00:00Z"), noInvalidDate: true }),
    fc.int16Array(),
  ],
  fc.oneof(text, fc.integer()),
);

/** What the manual's table says that a value is after a trip through Python. */
function afterPython(value: unknown): unknown {
  if (value === undefined) return null;
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value === "number") return Number.isInteger(value) && !Number.isSafeInteger(value) ? BigInt(value) : value;
  if (value === null || typeof value !== "object" || value instanceof Date) return value;
  if (value instanceof Uint8Array || value instanceof ArrayBuffer) return Buffer.from(new Uint8Array(value));
  if (Array.isArray(value) || value instanceof Int16Array) return Array.from(value, afterPython);
  if (value instanceof Set) return value;
  const entries = (value instanceof Map ? [...value] : Object.entries(value)).map(([k, v]) => [k, afterPython(v)]);
  return entries.every(([name]) => typeof name === "string") ? Object.fromEntries(entries) : new Map(entries);
}

/** A form in which deep equality sees kinds, holes and odd keys, and ignores only the order of a Set. */
function spelled(value: unknown): unknown {
  if (value === null || typeof value !== "object") return value;
  const kind = Object.getPrototypeOf(value).constructor.name;
  if (value instanceof Set) return [kind, new Set([...value].map(spelled))];
  if (value instanceof Map) return [kind, [...value].map(spelled)];
  if (value instanceof Date) return [kind, value.getTime()];
  if (value instanceof RegExp || value instanceof URL) return [kind, String(value)];
  if (value instanceof ArrayBuffer) return [kind, [...new Uint8Array(value)]];
  const entries = Object.entries(value).map(([name, item]) => [name, spelled(item)]);
  return [kind, Array.isArray(value) && value.length, entries];
}

function comesBack(values: fc.Arbitrary<unknown>, trip: (value: unknown) => Promise<unknown>, expected = (v) => v) {
  const property = fc.asyncProperty(values, async (value) => {
    expect(spelled(await trip(value))).toStrictEqual(spelled(expected(value)));
  });
  return fc.assert(property, runs);
}

test("any argument comes back equal", () =>
  comesBack(
    anyValue,
    node((value) => value),
  ));

test("any captured variable comes back equal", () => comesBack(anyValue, (value) => node(() => value)()));

test("any callback's result comes back equal as a stream's item", () => {
  const relay = node(async function* (get) {
    yield await get();
  });
  return comesBack(anyValue, async (value) => {
    for await (const item of relay.stream(callback(() => value))) return item;
    throw new Error("no item came");
  });
});

test("any argument comes back from Python as the table says", () =>
  comesBack(pythonValue, python("def same(value): return value"), afterPython));
