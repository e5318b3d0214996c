// @module-tag needs-local
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import dayjs from "dayjs";
import customParseFormat from "dayjs/plugin/customParseFormat.js";
import { Decimal } from "decimal.js";
import { execa } from "execa";
import { perWorker, sandboxed } from "sandcall";
import superjson from "superjson";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import workerpool from "workerpool";
import { coded, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

dayjs.extend(customParseFormat);
Decimal.rounding = Decimal.ROUND_HALF_UP;

superjson.registerCustom<Decimal, string>(
  {
    isApplicable: (value) => Decimal.isDecimal(value),
    serialize: (value) => value.toJSON(),
    deserialize: (text) => new Decimal(text),
  },
  "decimal.js",
);

const days = perWorker(() => {
  dayjs.extend(customParseFormat);
  return dayjs;
});

/** Where a line of this file that starts with `text` is. */
function placeOf(text: string) {
  const lines = readFileSync(import.meta.filename, "utf8").split("\n");
  return `${import.meta.filename}:${lines.findIndex((line) => line.startsWith(text)) + 1}:`;
}

test("a package that is configured on the host gets one warning, with the line, unless the function repeats it", () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const analyse = (fn: () => unknown) => sandboxed()(fn).explain();
  analyse(() => days()().year());
  analyse(() => workerpool.cpus);
  expect(warn).not.toHaveBeenCalled();
  analyse(() => dayjs("03/04/2026", "DD/MM/YYYY").month());
  analyse(() => dayjs().year());
  analyse(async () => new (await import("decimal.js")).Decimal(1).toFixed());
  expect(warn.mock.calls.map(([message]) => message)).toEqual([
    expect.stringMatching(`uses dayjs, which is configured at ${placeOf("dayjs.extend")}.*perWorker`),
    expect.stringContaining(`uses decimal.js, which is configured at ${placeOf("Decimal.rounding")}`),
  ]);
});

test("a setting inside a function gets the warning too, but not one in an argument or a change to an own object", async () => {
  const folder = mkdtempSync(path.join(tmpdir(), "sandcall-settings-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(path.join(folder, "node_modules/lib"), { recursive: true });
  symlinkSync(process.cwd(), path.join(folder, "node_modules/sandcall"));
  writeFileSync(path.join(folder, "node_modules/lib/index.js"), "module.exports = { set() {}, use() {} };");
  const lines = [
    'import lib from "lib"; import { perWorker, sandboxed } from "sandcall";',
    "function setUp(zone) { lib.zone = zone; }",
    "const addPlugin = () => { lib.use({}); };",
    "(async () => { lib.use(lib.plugin, {}); })();",
    'function fill(row) { lib.set(row.cells, "a", 1); }',
    "perWorker(() => { lib.places = 2; });",
    "sandboxed()(() => lib.zone).explain();",
  ];
  writeFileSync(path.join(folder, "main.mjs"), lines.join("\n"));
  const { stderr } = await execa(process.execPath, ["main.mjs"], { cwd: folder });
  expect([...stderr.matchAll(/main\.mjs:(\d+)/g)].map(([, line]) => line)).toEqual(["2", "3", "4"]);
});

test("a package's object that cannot travel is refused by its own name, with advice that the user can follow", () => {
  const pool = Object.assign(workerpool.pool(), { busy: new WeakSet() });
  const count = sandboxed()(function count() {
    return pool.stats();
  });
  expect(() => count.explain()).toThrow(/^count → pool was made by a package.*perWorker\(/);
});

describe.each(targets.slice(0, 1))("with real packages on $label", (target) => {
  const computer = useComputer(target);
  const { node, wrapper } = wrappers(computer);

  beforeAll(async () => {
    const archives = ["dayjs", "decimal.js"].map(async (name) => {
      const options = { encoding: "buffer", stripFinalNewline: false } as const;
      await computer().files.write(`${name}.tgz`, (await execa("tar", ["czC", "node_modules", name], options)).stdout);
      return (await computer().exec(["realpath", `${name}.tgz`])).stdout.trim();
    });
    await computer().npmInstall("default", await Promise.all(archives));
  });

  test("perWorker configures the guest's copy of a package", async () => {
    expect(await node(() => days()("03/04/2026", "DD/MM/YYYY").format("D MMMM"))()).toBe("3 April");
  });

  test("with superjson, a Decimal travels both ways, and without it the error says so", async () => {
    const total = (prices: Map<string, Decimal>) => ({ sum: Decimal.sum(...prices.values()), at: new Date(5) });
    const prices = new Map(Object.entries({ a: new Decimal("0.1"), b: new Decimal("0.200000000000000001") }));
    expect(await wrapper({ transformer: superjson })(total)(prices)).toStrictEqual(total(prices));
    await expect(node(total)(prices)).rejects.toEqual(coded("NOT_SERIALIZABLE", /Decimal.*transformer/));
  });

  test("a captured instance of a package's class belongs to the class that the function imports", async () => {
    const rate = new Decimal("1.1");
    const check = () => [rate instanceof Decimal, rate.constructor === Decimal, rate.times(3).toFixed()];
    expect(await node(check)()).toEqual([true, true, "3.3"]);
    expect(
      node(check)
        .explain()
        .code.map(({ name }) => name),
    ).toEqual(["check"]);
    expect(await wrapper({ transformer: superjson })(() => rate.times(2))()).toStrictEqual(rate.times(2));
  });

  test("a captured Intl object's compare or format can be passed on", async () => {
    const order = new Intl.Collator("sv", { numeric: true });
    const numbers = new Intl.NumberFormat("de");
    const dates = new Intl.DateTimeFormat("de", { timeZone: "Asia/Tokyo" });
    const use = () => [["ä", "z10", "z2"].sort(order.compare), [1234.5].map(numbers.format), [0].map(dates.format)];
    expect(await node(use)()).toEqual([["z2", "z10", "ä"], ["1.234,5"], ["1.1.1970"]]);
  });

  test("an error whose class needs a package that the environment lacks still arrives", async () => {
    class Busy extends Error {
      cores() {
        return workerpool.cpus;
      }
    }
    expect(await node((error: unknown) => String(error))(new Busy("wait"))).toBe("Error: wait");
  });
});
