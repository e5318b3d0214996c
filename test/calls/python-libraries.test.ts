import { existsSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { coded, failureOf, recorder, wrappers } from "../support/calls.js";
import { missing } from "../support/requirements.js";
import { targets, useComputer } from "../support/targets.js";

const PNG = expect.toSatisfy((bytes) => Buffer.isBuffer(bytes) && bytes.toString("latin1", 1, 4) === "PNG");
const PACKAGES = ["pandas", "pydantic", "matplotlib", "httpx", "joblib", "pathos", "tqdm"];
const SMALL_PACKAGES = ["arrow", "beautifulsoup4", "msgspec", "multidict"];

// The Python worker alone deals with these, so one target is enough.
describe("Python's libraries", () => {
  const computer = useComputer(targets[0], { workers: { max: 1 } });
  const { python } = wrappers(computer);
  const evaluator = (imports: string) => python(`${imports}\ndef evaluate(text): return eval(text)`);

  test("the standard library's values return in their plain forms", async () => {
    const evaluate = evaluator("import collections as c, datetime as dt, decimal, enum, io, pathlib, types, uuid");
    const table = [
      ["dt.date(2026, 1, 2), dt.time(3, 4, 5)", ["2026-01-02", "03:04:05"]],
      [
        "[dt.timedelta(seconds=s) for s in (0, 10, 90061.5, -90, 86400)]",
        ["PT0S", "PT10S", "P1DT1H1M1.5S", "-PT1M30S", "P1D"],
      ],
      ["decimal.Decimal('1.10'), pathlib.Path('/a/b')", ["1.10", "/a/b"]],
      ["c.UserString('ab')", "ab"],
      ["io.BytesIO(b'a')", Buffer.from("a")],
      ["uuid.UUID(int=1)", "00000000-0000-0000-0000-000000000001"],
      ["list(enum.Enum('E', {'A': 'a', 'B': (1, dt.date.min)}))", ["a", [1, "0001-01-01"]]],
      ["{1: 2}.keys(), {1: 2}.values(), {1: 2}.items(), range(2), c.deque([3])", [[1], [2], [[1, 2]], [0, 1], [3]]],
      ["c.ChainMap({'a': 1}), types.SimpleNamespace(b=2)", [{ a: 1 }, { b: 2 }]],
    ];
    for (const [text, value] of table) expect(await evaluate(text)).toStrictEqual(value);
    const [first, second] = await evaluate("[q := c.deque(), q.append(q) or q]");
    expect([second === first, first[0] === first]).toEqual([true, true]);
    await expect(evaluate("[range(10**30)]")).rejects.toEqual(coded("LIMIT_EXCEEDED", "result[0] has too many"));
    await expect(evaluate("map(abs, [])")).rejects.toEqual(coded("NOT_SERIALIZABLE", "list()"));
  });

  test("keys, members and columns that would merge are refused", async () => {
    const evaluate = evaluator(`import datetime as dt, decimal, enum, sqlite3
db = sqlite3.connect(":memory:")
db.row_factory = sqlite3.Row
def select(columns): return db.execute("select " + columns).fetchone()`);
    const refused = [
      ["[{dt.date.min: 1, '0001-01-01': 2}]", 'result[0] has two keys that both become "0001-01-01"'],
      ["{enum.Enum('E', 'A').A: 'a', 1.0: 'b'}", "two keys that both become 1"],
      ["{decimal.Decimal('1.5'), '1.5'}", 'two members that both become "1.5"'],
      ["select('1 id, 2 id')", 'two columns named "id"'],
    ] as const;
    for (const [text, message] of refused) {
      await expect(evaluate(text)).rejects.toEqual(coded("NOT_SERIALIZABLE", message));
    }
    expect(await evaluate("{enum.Enum('E', 'A').A: 0, True: 0, '1': 0}")).toHaveProperty("size", 3);
    expect(await evaluate("select('1 id, 1 id, 2 ID')")).toEqual({ id: 1, ID: 2 });
  });

  test("local time without a zone is read as UTC, with one warning", async () => {
    const output = recorder();
    const epoch = python("from datetime import datetime\ndef epoch(): return datetime.fromtimestamp(0)");
    const inTokyo = epoch.with({ env: { TZ: "JST-9" }, ...output.options });
    expect([await inTokyo(), await inTokyo()]).toEqual(Array(2).fill(new Date("1970-01-01T09:00Z")));
    expect(output.stderr.match(/add \.astimezone\(\)/g)).toHaveLength(1);
  });

  test("a module in the working folder can be imported", async () => {
    await computer().files.write("project/uploaded.py", "N = 1");
    expect(await python("import uploaded\ndef read(): return uploaded.N").with({ cwd: "project" })()).toBe(1);
  });

  describe("once installed", () => {
    beforeAll(() => computer().venvInstall("default", [...PACKAGES, ...SMALL_PACKAGES]), 300_000);

    test("none is imported for a function that does not import it", async () => {
      await python("import decimal\ndef convert(): return decimal.Decimal(1), range(1)")();
      const loaded = python("import sys\ndef loaded(names): return [name for name in names if name in sys.modules]");
      expect(await loaded([...PACKAGES, "numpy", "PIL", "asyncio", "multiprocessing"])).toEqual([]);
    });

    test("pandas and pydantic values", async () => {
      const evaluate = evaluator(`import datetime, pandas as pd, pydantic
df = pd.DataFrame({"city": ["b", "a", "b"], "n": [1, 2, 3], "at": pd.to_datetime(["2026-01-02", None, None])})
class Site(pydantic.BaseModel):
    url: pydantic.HttpUrl
    since: datetime.date`);
      const rows = [
        { city: "b", n: 1, at: new Date("2026-01-02") },
        { city: "a", n: 2, at: null },
        { city: "b", n: 3, at: null },
      ];
      const table = [
        ["df.to_dict('records'), df, df.set_index('city'), df.set_index('city', drop=False)", Array(4).fill(rows)],
        ["df[df.n > 1], df.n[df.n != 2], df.columns", [rows.slice(1), [1, 3], ["city", "n", "at"]]],
        ["pd.NaT, pd.NA, pd.Timedelta('1h'), pd.Series([1, None], dtype='Int64')", [null, null, "PT1H", [1, null]]],
        ["df.groupby('city').n.sum(), pd.Series([7, 7]).value_counts()", [{ a: 2, b: 4 }, { 7: 2 }]],
        ["df.groupby('city').agg({'n': ['max']}).head(1)", [{ city: "a", "n.max": 2 }]],
        [
          "(s := pd.Series(1, pd.date_range('2025-12-31', periods=3))).groupby(s.index.year).sum()",
          { 2025: 1, 2026: 2 },
        ],
        ["df.n.groupby([5, 5, 7]).sum().rename_axis('key')", { 5: 3, 7: 3 }],
        [
          "df.n.sort_values(ascending=False), df.n.iloc[[2, 0, 1]]",
          [
            [3, 2, 1],
            [3, 1, 2],
          ],
        ],
        ["df[['n']].dtypes", { n: "int64" }],
        ["df[['n']].describe().head(1)", [{ index: "count", n: 3 }]],
        ["Site(url='http://localhost/a', since='2026-01-02')", { url: "http://localhost/a", since: "2026-01-02" }],
      ];
      for (const [text, value] of table) expect(await evaluate(text)).toStrictEqual(value);
      await expect(evaluate("df.set_index('city').n")).rejects.toEqual(coded("NOT_SERIALIZABLE", /"b".*reset_index/));
      const { remote } = await failureOf(evaluate("Site(url='http://localhost')"));
      expect(remote.issues).toMatchObject([{ type: "missing", loc: ["since"] }]);
      await using cells = computer().interpreter("default");
      expect((await cells.run("import pandas as pd\npd.DataFrame({'a': [1]})")).value).toEqual([{ a: 1 }]);
      expect((await cells.run("pd.DataFrame({'a': range(200_000)})")).value).toContain("200000 rows");
    });

    test("structs, moments, markup and mappings with repeated keys", async () => {
      const evaluate = evaluator(`import arrow, bs4, httpx, msgspec, multidict
class User(msgspec.Struct):
    name: str
    friend: object = msgspec.UNSET
pairs = [("a", "1"), ("b", "2"), ("a", "3")]`);
      const table = [
        ["User('a', User('b'))", { name: "a", friend: { name: "b" } }],
        ["arrow.get('2026-03-01T10:00+02:00')", new Date("2026-03-01T08:00Z")],
        ["bs4.BeautifulSoup('<p><b>a</b></p>', 'html.parser').find_all('b')", ["<b>a</b>"]],
        ["multidict.CIMultiDict(pairs), httpx.QueryParams(pairs)", Array(2).fill({ a: ["1", "3"], b: "2" })],
        ["httpx.Headers(pairs)", { a: "1, 3", b: "2" }],
      ];
      for (const [text, value] of table) expect(await evaluate(text)).toStrictEqual(value);
    });

    test("figures and images return as PNG, and each call starts with no figure", async () => {
      const plot = python(`
        import matplotlib.pyplot as plt
        from PIL import Image
        def plot():
            plt.plot([1, 2])
            return len(plt.gca().lines), plt.gcf(), Image.new("CMYK", (1, 1))`);
      expect([await plot(), await plot()]).toEqual(Array(2).fill([1, PNG, PNG]));
    });

    const hasFont = existsSync("/usr/share/fonts/opentype/noto/NotoSansCJK-Regular.ttc");
    test.skipIf(missing(hasFont, "Noto CJK", "apt-get install fonts-noto-cjk"))("charts have CJK glyphs", async () => {
      // Two titles of empty boxes would give the same picture.
      const source = `
import io, matplotlib.pyplot as plt
def draw(title, format):
    plt.style.use("default")
    plt.figure().suptitle(title, weight="bold")
    plt.savefig(file := io.BytesIO(), format=format)
    return file.getvalue()
def differ(): return [draw("売上", format) != draw("한글", format) for format in ("png", "pdf", "svg")]`;
      const output = recorder();
      expect([await python(source).with(output.options)(), output.stderr]).toEqual([[true, true, true], ""]);
      await using cells = computer().interpreter("default");
      expect(await cells.run(`${source}\ndiffer()`)).toMatchObject({ value: [true, true, true], stderr: "" });
    });

    test("a module's httpx client serves every call", async () => {
      const script =
        "require('http').createServer((_, reply) => reply.end('ok')).listen(8123, '127.0.0.1', () => console.log())";
      const server = await computer().spawn(["node", "-e", script]);
      await new Promise((resolve) => server.stdout.once("data", resolve));
      const get = python(`
        import httpx
        client = httpx.AsyncClient()
        async def get(): return (await client.get("http://localhost:8123")).text`);
      expect([await get(), await get(), await get(), await get()]).toEqual(Array(4).fill("ok"));
      await server.kill();
    });

    test("joblib and pathos run each function's own code, with each call's variables", async () => {
      const source = (mark: string) => `
import os, joblib, multiprocess, pathos
def label(n): return f"${mark}{os.environ.get('WORD', '')}{n}"
def run():
    with multiprocess.get_context("spawn").Pool(1) as pool: spawned = pool.map(label, [3])
    return joblib.Parallel(2)([joblib.delayed(label)(1)]) + pathos.pools.ProcessPool(1).map(label, [2]) + spawned`;
      for (const [mark, WORD] of ["ax", "ay", "by"]) {
        expect(await python(source(mark)).with({ env: { WORD } })()).toEqual([1, 2, 3].map((n) => mark + WORD + n));
      }
      await using cells = computer().interpreter("default");
      expect((await cells.run(`${source("c")}\nrun()`)).value).toEqual(["c1", "c2", "c3"]);
    });

    test("a progress bar's thread does not cost the worker", async () => {
      const count = python("import os, tqdm\ndef count(): return list(tqdm.tqdm([os.getpid()]))");
      const quiet = count.with(recorder().options);
      expect(await quiet()).toEqual(await quiet());
    });
  });
});
