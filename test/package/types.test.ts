import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { buildDeclarations } from "../../scripts/build/declarations.mjs";

const project = mkdtempSync(join(tmpdir(), "sandcall-types-"));
const tsc = (cwd: string, ...args: string[]) =>
  execa("node", [resolve("node_modules/typescript/bin/tsc"), ...args], { cwd, reject: false });

const HEAD = `
import { type Callback, type Computer, callback, type Explanation, type Kwargs, kwargs, sandboxed } from "sandcall";
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Compiles only if the value has exactly this type, which any has not. */
declare function is<Expected>(): <Actual>(value: Actual, ...wrong: Same<Actual, Expected> extends true ? [] : [never]) => void;
`;

const FUNCTIONS = `
const add = sandboxed("data")((a: number, b = 1) => a + b);
is<Promise<number>>()(add(1));
is<Promise<number>>()(add.with({ timeoutMs: 5 }).with({ retries: 1 })(1, 2));
is<Explanation>()(add.explain());
// @ts-expect-error
is<Promise<string>>()(add(1));
// @ts-expect-error
add("1");
// @ts-expect-error
add.with({ timeout: 5 });
// @ts-expect-error
sandboxed()("def f(): pass");
is<Promise<never>>()(sandboxed()((): never => { throw 1; })());
is<Promise<any>>()(sandboxed()((text: string) => JSON.parse(text))(""));
is<Promise<1 | "a">>()(sandboxed()((): 1 | Promise<"a"> => 1)());

const first = sandboxed()(async <T>(items: T[]) => items[0]);
is<Promise<Date>>()(first([new Date()]));
is<Promise<string>>()(first.with({})(["a"]));

const count = sandboxed()(function* (to: number) { yield to; return "end"; });
is<AsyncIterableIterator<number>>()(count.with({}).stream(3));
is<AsyncIterableIterator<string[]>>()(sandboxed()(async function* () { yield ["a"]; }).stream());
is<AsyncIterableIterator<Date>>()(sandboxed()(function* (): Iterable<Date> {}).stream());
// @ts-expect-error
count.stream("3");

const length = callback((text: string) => text.length);
is<Promise<number>>()(length("a"));
is<Promise<number>>()(callback(async () => 1)());
const ask = sandboxed()(async (fn: Callback<[string], number>) => fn("a"));
is<Promise<number>>()(ask(length));
ask(callback((text) => text.length));
// @ts-expect-error
ask((text: string) => text.length);
// @ts-expect-error
ask(callback((text: string) => text));

const mean = sandboxed().python<[number[], Kwargs<{ by: number }>?], number>("");
is<Promise<number>>()(mean([1], kwargs({ by: 2 })));
is<Promise<unknown>>()(sandboxed().python(new URL("file:///a.py"), { entry: "f" })(1, "a"));
is<Promise<string>>()(sandboxed().python<[], string>\`def f(): pass\`());
is<AsyncIterableIterator<number>>()(mean.stream([1]));
is<AsyncIterableIterator<string[]>>()(sandboxed().python<[], string[]>("").stream());
is<AsyncIterableIterator<Buffer>>()(sandboxed().python<[], Buffer>("").stream());
is<AsyncIterableIterator<Date>>()(sandboxed().python<[], Generator<Date>>("").stream());
// @ts-expect-error
mean(["1"]);
// @ts-expect-error
mean([1], kwargs({ by: "2" }));

declare const pool: Awaited<ReturnType<typeof Computer.pool>>;
const double = sandboxed()((n: number) => n * 2);
is<PromiseSettledResult<number>[]>()(await pool.map(double, []));
is<PromiseSettledResult<string>[]>()(await pool.map(sandboxed().python<[number], string>(""), new Set([1, 2])));
// @ts-expect-error
pool.map(double, [] as string[]);
`;

const METHODS = `
class Agent {
  declare computer: Computer;
  @sandboxed("data", { computer: (self) => self.computer })
  async first<T>(items: T[]) { return items[0]; }
  @sandboxed()
  static async size(text: string) { return text.length; }
  @sandboxed()
  async *lines() { yield "a"; }
  // @ts-expect-error
  @sandboxed()
  notAsync() { return 1; }
  // @ts-expect-error
  @sandboxed()
  field = 1;
}
is<Promise<Date>>()(new Agent().first([new Date()]));
is<Promise<number>>()(Agent.size("a"));
for await (const line of new Agent().lines()) is<string>()(line);
`;

// The declarations go into a copy of the package, since other suites are running from dist/.
beforeAll(() => {
  buildDeclarations(join(project, "dist"));
  copyFileSync("package.json", join(project, "package.json"));
  symlinkSync(resolve("node_modules"), join(project, "node_modules"));
  mkdirSync(join(project, "user"));
  writeFileSync(join(project, "user/functions.ts"), HEAD + FUNCTIONS);
  writeFileSync(join(project, "user/methods.ts"), HEAD + METHODS);
});
afterAll(() => rmSync(project, { recursive: true }));

test.each([
  ["functions, streams, callbacks, Python and standard decorators", ["user/functions.ts", "user/methods.ts"]],
  ["experimental decorators", ["--experimentalDecorators", "user/methods.ts"]],
])("types are inferred for %s", async (_, args) => {
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022"];
  expect(await tsc(project, ...flags, "--types", "node", ...args)).toMatchObject({ stdout: "", exitCode: 0 });
});

test("each entry point has types under the resolution that ignores `exports`", async () => {
  // This resolution cannot find a package from inside it.
  mkdirSync(join(project, "old/node_modules"), { recursive: true });
  symlinkSync(project, join(project, "old/node_modules/sandcall"));
  const entries = ["sandcall", "sandcall/agents", "sandcall/guest"];
  const source = entries.map((entry, index) => `export * as entry${index} from "${entry}";`).join("\n");
  writeFileSync(join(project, "old/entries.ts"), source);
  const flags = "--noEmit --strict --skipLibCheck --module commonjs --target es2022 --types node".split(" ");
  expect(await tsc(project, ...flags, "old/entries.ts")).toMatchObject({ stdout: "", exitCode: 0 });
});
