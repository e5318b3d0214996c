// @module-tag quick
import { execFileSync } from "node:child_process";
import { afterEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { z as z3 } from "zod/v3";
import { decodeValue } from "../../protocol/values/decode.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { decodeThrown, encodeThrown } from "../../protocol/values/thrown.js";

afterEach(() => vi.unstubAllGlobals());

const zod4 = z.object({ a: z.string() }).safeParse({ a: 1 }).error as z.ZodError;

test.each([
  ["zod 4", zod4],
  ["zod 4, made by hand", new z.ZodError(zod4.issues)],
  ["zod 3", z3.object({ a: z3.string() }).safeParse({ a: 1 }).error as z3.ZodError],
])("an error of %s keeps its issues, thrown or returned", (_, error) => {
  const expected = { name: "ZodError", issues: [expect.objectContaining({ code: "invalid_type", path: ["a"] })] };
  expect(decodeThrown(encodeThrown(error))).toMatchObject(expected);
  const { name, issues } = decodeValue(encodeValue(error, "result")) as z.ZodError;
  expect({ name, issues }).toEqual(expected);
});

/** Evaluates `values` in a Node with these V8 flags, and returns them encoded, and as text before and after a round trip. */
function roundTrip(flags: string[], values: string) {
  const script = `
    import { decodeValue } from "./protocol/values/decode.ts";
    import { encodeValue } from "./protocol/values/encode.ts";
    const values = ${values};
    const bytes = encodeValue(values, "values");
    const show = (all) => all.map((value) => value[Symbol.toStringTag] + " " + String(value));
    console.log(JSON.stringify([bytes.toString("base64"), show(values), show(decodeValue(bytes))]));`;
  const argv = [...flags, "--import", "tsx", "--input-type=module", "-e", script];
  const [base64, before, after] = JSON.parse(execFileSync(process.execPath, argv, { encoding: "utf8" }));
  return { bytes: Buffer.from(base64, "base64"), before, after };
}

test("Temporal values arrive where Node has them, and are named where it does not", () => {
  const { bytes, before, after } = roundTrip(
    "Temporal" in globalThis ? [] : ["--harmony-temporal"],
    `Object.entries({
      Duration: "P1Y2DT3.000000004S", Instant: "2026-01-02T03:04:05.000000006Z", PlainDate: "2026-01-02",
      PlainDateTime: "2026-01-02T03:04", PlainMonthDay: "01-02", PlainTime: "03:04", PlainYearMonth: "2026-01",
      ZonedDateTime: "2026-10-25T02:30+01:00[Europe/Berlin]",
    }).map(([kind, text]) => Temporal[kind].from(text))`,
  );
  expect(after).toEqual(before);
  expect(after).toContain("Temporal.ZonedDateTime 2026-10-25T02:30:00+01:00[Europe/Berlin]");
  vi.stubGlobal("Temporal", undefined);
  expect(() => decodeValue(bytes)).toThrow(/has no Temporal.*a string/);
});

// Node has the class from version 24, which CI also runs this tier on.
test.runIf("Float16Array" in globalThis)("a Float16Array arrives, but not in Python or an older Node", () => {
  const halves = new (Reflect.get(globalThis, "Float16Array"))([0, 1.5, -2]).subarray(1);
  const bytes = encodeValue(halves, "value");
  expect(decodeValue(bytes)).toStrictEqual(halves.slice());
  expect(() => encodeValue(halves, "value", { forPython: true })).toThrow("Float32Array.from");
  vi.stubGlobal("Float16Array", undefined);
  expect(() => decodeValue(bytes)).toThrow("has no Float16Array");
});
