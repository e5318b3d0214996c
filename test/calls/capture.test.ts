// @module-tag quick
// @module-tag needs-local
// What a function takes from around it. Cases that depend on the toolchain are in toolchains/cases.ts.
import { Socket } from "node:net";
import { execa } from "execa";
import { type Computer, callback, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { z as z3 } from "zod/v3";
import { targets, useComputer } from "../support/targets.js";

const computer = useComputer(targets[0]!);
const run = sandboxed("default", { computer });
const RATE = 3;
const TAG = Symbol("tag");

class Base {
  static made = 0;
  static names: string[] = [];
  static ready: boolean;
  static {
    Base.ready = true;
  }
  static count() {
    Base.made++;
  }
  stored = 0;
  get value() {
    return this.stored;
  }
  set value(next: number) {
    this.stored = next;
  }
  depth() {
    return 0;
  }
}

describe("gives what a local call gives", () => {
  function Point(this: any, x: number) {
    this.x = x;
  }
  Point.prototype.get = function () {
    return this.x;
  };
  const deeper = (Parent: typeof Base) =>
    class extends Parent {
      override depth() {
        return super.depth() + 1;
      }
    };
  const Mixed = deeper(deeper(Base));
  class AppError extends Error {
    hint() {
      return `${this.message}?`;
    }
  }
  class NotFound extends AppError {}
  const notFound = new NotFound("gone");
  const bound = function (this: { n: number }, a: number, b: number) {
    return this.n + a + b;
  }.bind({ n: 1 }, 2);
  const odd = Object.defineProperty({ [TAG]: 1, hidden: 0 }, "hidden", { value: 2, enumerable: false });
  const frozen = Object.freeze({ list: Object.freeze([1]) });
  const proxy = new Proxy({} as Record<string, string>, { get: (_, key) => String(key) });
  const euros = new Intl.NumberFormat("de", { style: "currency", currency: "EUR" });
  const ring: { next?: object } = {};
  ring.next = ring;
  const pair = [ring, ring];
  const large = Array.from({ length: 50_000 }, (_, index) => index);
  const URL = "shadowed";
  const closures = [1, 2, 3].map((n) => () => n);
  const onHost = callback((n: number) => n + RATE);
  const inPython = run.python<[number], number>("def double(n): return n * 2");
  const elsewhere = sandboxed("other", { computer })((n: number) => n * RATE);

  test.for<[string, () => unknown]>([
    ["an ES5 constructor", () => Reflect.construct(Point, [4]).get()],
    ["mixins and static blocks", () => [new Mixed().depth(), Mixed.ready]],
    ["accessors", () => Object.assign(new Base(), { value: 2 }).value],
    ["errors of the user's classes", () => [new NotFound("a").hint(), notFound.hint(), notFound instanceof AppError]],
    ["a bound function", () => bound(3)],
    ["symbol and hidden keys", () => [odd[TAG], odd.hidden, Object.keys(odd)]],
    ["a frozen object", () => frozen],
    ["a proxy's named property", () => proxy.name],
    ["Intl", () => euros.format(1)],
    ["cycles and shared references", () => [ring.next === ring, pair[0] === pair[1]]],
    ["a large array", () => large.reduce((sum, n) => sum + n)],
    ["a shadowed global, as a default parameter", (text = URL) => text],
    ["closures made in a loop", () => closures.map((each) => each())],
    ["a callback, Python and another environment", () => Promise.all([onHost(1), inPython(2), elsewhere(3)])],
    ["a function that is wrapped twice", run(() => RATE)],
  ])("%s", async ([, fn]) => {
    const wrapped = run(fn);
    const expected = await fn();
    for (const _ of [1, 2, 3]) expect(await wrapped()).toEqual(expected);
  });
});

test("a top-level zod schema validates as it does locally", async () => {
  const { stdout: archive } = await execa("tar", ["czC", "node_modules", "zod"], {
    encoding: "buffer",
    stripFinalNewline: false,
  });
  await computer().files.write("zod.tgz", archive);
  await computer().npmInstall("default", [(await computer().exec("realpath zod.tgz")).stdout.trim()]);
  const Tree = z
    .object({
      name: z.string().trim().min(2, "short").describe("What it is called"),
      size: z.number().default(() => RATE),
      get children() {
        return z.array(Tree).optional();
      },
    })
    .superRefine(({ name }, context) => {
      if (name === "taken") context.addIssue({ code: "custom", message: "in use" });
    });
  const Older = z3.object({ n: z3.number().transform((n) => n * RATE) });
  const inputs = [{ name: " ab ", children: [{ name: "cd" }] }, { name: "a" }, { name: "taken" }];
  const check = () => [
    JSON.stringify(inputs.map((each) => Tree.safeParse(each))),
    JSON.stringify(z.toJSONSchema(Tree)),
    Older.parse({ n: 1 }),
  ];
  expect(await run(check)()).toEqual(check());
});

test("a change is seen after any number of calls that saw none", async () => {
  const config = { db: { port: 1 }, late: undefined as number | undefined };
  const list = [{ n: 1 }];
  const table = new Map([["a", 1]]);
  const api = {
    n: 1,
    get() {
      return this.n;
    },
  };
  const helper = Object.assign(() => config.db.port, { extra: 1 });
  const read = () => [helper(), helper.extra, config.late, list, [...table], api.get()];
  const wrapped = run(read);
  for (const change of [
    () => config.db.port++,
    () => Object.assign(config, { db: { port: 9 } }),
    () => Object.assign(config, { late: 1 }),
    () => list[0]!.n++,
    () => list.push({ n: 5 }),
    () => table.set("a", 2),
    () => api.n++,
    () => helper.extra++,
  ]) {
    for (const _ of [1, 2, 3]) await wrapped();
    change();
    expect(await wrapped()).toEqual(read());
  }
  await expect(wrapped.with({ capture: false })()).rejects.toThrow("capture: false");
});

test("an object's own getter is read once for each call", async () => {
  let reads = 0;
  const source = {
    get next() {
      return ++reads;
    },
  };
  const wrapped = run(() => source.next);
  for (const n of [1, 2, 3, 4]) expect(await wrapped()).toBe(n);
});

describe("a write is never lost", () => {
  const state = { nested: { list: [2, 1] }, [TAG]: 0 };
  const table = new Map([["a", { n: 1 }]]);
  const date = new Date(0);
  const bytes = Buffer.from("ab");
  const error = new Error("old");
  const instance = new Base();
  let count = 0;
  const increment = () => count++;
  const caught = () => {
    try {
      increment();
    } catch {}
  };

  test.for<[string, () => unknown]>([
    ["count", caught],
    ["state.nested.list", () => state.nested.list.sort()],
    ["state.nested.list", () => Object.assign(state.nested.list, { label: 1 })],
    ["state[Symbol(tag)]", () => state[TAG]++],
    ["state.hidden", () => void Object.defineProperty(state, "hidden", { value: 1 })],
    ["table[…].n", () => table.get("a")!.n++],
    ["date", () => date.setTime(1)],
    ["bytes", () => bytes.fill(0)],
    ["error.message", () => Object.assign(error, { message: "new" })],
    ["instance.stored", () => void Object.assign(instance, { value: 1 })],
    ["Base.made", () => Base.count()],
    ["Base.names", () => Base.names.push("a")],
  ])("to %s", async ([path, fn]) => {
    await expect(run(fn)()).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringContaining(`writes to ${path},`),
    });
  });
});

test.for<[string, unknown]>([
  ["is a Promise", Promise.resolve()],
  ["is a WeakMap", new WeakMap()],
  ["is a Proxy", new Proxy({}, {})],
  ["is an instance of Socket", new Socket()],
  ["is a native function", new Intl.Collator().compare],
])("what %s is refused with its chain", async ([reason, value]) => {
  const db = { pool: value };
  const helper = () => [db.pool];
  const report = () => helper();
  await expect(run(report)()).rejects.toMatchObject({
    code: "NOT_SERIALIZABLE",
    message: expect.stringContaining(`report → helper → db.pool ${reason}`),
  });
});

test("a method's Computer stays on the host, and using it is refused", async () => {
  const agent = {
    computer: computer(),
    factor: 2,
    scale: run(function (this: { factor: number }) {
      return this.factor;
    }),
    list: run(function (this: { computer: Computer }) {
      return this.computer.exec("ls");
    }),
    escape: run(function (this: object) {
      return Object.keys(this);
    }),
  };
  expect(await agent.scale()).toBe(2);
  await expect(agent.list()).rejects.toThrow(/this\.computer\.exec belongs to a Computer/);
  await expect(agent.escape()).rejects.toThrow(/this\.computer belongs to a Computer/);
});

test("explain shows all that leaves, as the user's own values", () => {
  class Client {
    host = "a";
    token = "kept";
    address = () => this.host;
  }
  const client = new Client();
  const { code, captured, imports } = run(() => [client.address(), RATE, Socket.name]).explain();
  expect(code.map(({ name }) => name)).toEqual(["the function", "address"]);
  expect(captured).toEqual([
    { name: "client", value: { address: client.address, host: "a" } },
    { name: "RATE", value: 3 },
  ]);
  expect(imports).toEqual(["node:net"]);
});

test("a function that writes a file and then throws ran once", async () => {
  const append = run(async () => {
    (await import("node:fs")).appendFileSync("once.txt", "x");
    throw new Error("after the write");
  });
  await expect(append.with({ retries: 2 })()).rejects.toThrow("after the write");
  expect(await computer().files.readText("once.txt")).toBe("x");
});

describe("in a handwritten script", () => {
  const outputOf = async (script: string, ...flags: string[]) => {
    const start = 'const run = require("sandcall").sandboxed(); const show = (v) => console.log(JSON.stringify(v));';
    return JSON.parse((await execa(process.execPath, [...flags, "-e", start + script])).stdout);
  };

  test("node -e, with sloppy code and a debugger's port open", async () => {
    const script = `var path2 = require("path"), { EOL } = require("os"); implicit = 4;
      run(function () {
        leaked = 1;
        return [path2.sep, EOL, os.EOL, implicit, leaked, require("./package.json").name];
      })().then(show)`;
    expect(await outputOf(script, "--inspect=127.0.0.1:0")).toEqual(["/", "\n", "\n", 4, 1, "sandcall"]);
  });

  test("without the inspector, only a self-contained function runs", async () => {
    const script = `require("inspector").Session = undefined; const rate = 2;
      Promise.all([run(() => Math.max(1, 2))(), run(() => rate)().catch((error) => error.message)]).then(show)`;
    expect(await outputOf(script)).toEqual([2, expect.stringMatching(/uses "rate" .* needs Node's inspector/)]);
  });
});
