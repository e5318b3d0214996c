// @module-tag quick
import { sandboxed } from "sandcall";
import { expect, test } from "vitest";

const sentTo = (source: string) => sandboxed()(new Function(`return ${source}`)()).explain().arguments;

test.each([
  ["() => 1", []],
  ["(a, b = 2) => a + b", ["args[0]", "args[1]"]],
  ["(a, _unused, c) => a + c", ["args[0]", "args[2]"]],
  ["(a, ...more) => [a, more]", ["args[0]", "args[1…]"]],
  ["function (a) { return () => arguments[1] }", ["args[0…]"]],
  ["(a) => function () { return arguments[1] + a }", ["args[0]"]],
  ["(a, b) => eval('b')", ["args[0…]"]],
  ["({ a, b: { c = 1 } = {}, 'd e': f }) => [a, c, f]", ["args[0].a", "args[0].b.c", 'args[0]["d e"]']],
  ["({ a: { b }, a }) => [a, b]", ["args[0].a"]],
  ["({ a, ...others }) => [a, others]", ["args[0]"]],
  ["(key, { [key]: value }) => value", ["args[0]", "args[1]"]],
  ["([a]) => a", ["args[0]"]],
  ["(a, b = a) => b", ["args[0]", "args[1]"]],
  ["(_a) => __awaiter(void 0, [_a], void 0, function* ({ n }) { return n })", ["args[0].n"]],
])("%s gets %j", (source, sent) => expect(sentTo(source)).toEqual(sent));

const two = ["args[0]", "args[1]"];
const all = ["args[0…]"];

test.each([
  ["def f(): pass", []],
  ["def g(a): pass\nasync def f(a, /, b=1, *, c=2, **d): pass", two],
  ["def f(a, *rest): pass", ["args[0]", "args[1…]"]],
  ["def f(\n  a: dict[str, int] = {1: 2, 3: (4, 5)},  # one, (two\n  b='x, )',\n) -> tuple[int, int]: pass", two],
  ["def f[T, U](a: T, b: U): pass", two],
  ['def f(a, b):\n  """\ndef g(c): no\n  """\n  def inner(x): pass\n  return dict(\nf=1)', two],
  ["def größe(a, b): pass\r\n", two],
  ["@functools.lru_cache(\n  maxsize=2)\ndef f(a, b): pass", two],
  ["@mine\n\n# why\n@cache\ndef f(a): pass", all],
  ["def f(a): pass\nf = wrap(f)", all],
  ["def f(a): pass\nif new:\n  def f(a, b): pass", all],
  ["def f(key=lambda a, b: a): pass", all],
])("Python's %j gets %j", (source, sent) => expect(sandboxed().python(source).explain().arguments).toEqual(sent));

test("a Python entry is read by its name, and gets everything if it is not a def", () => {
  const source = "def first(a, b): pass\ndef last(): pass\nclass Thing: pass";
  expect(sandboxed().python(source, { entry: "first" }).explain().arguments).toEqual(two);
  expect(sandboxed().python(source, { entry: "Thing" }).explain().arguments).toEqual(all);
});
