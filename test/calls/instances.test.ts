// @module-tag needs-local
import { callback, sandboxed } from "sandcall";
import superjson, { SuperJSON } from "superjson";
import { describe, expect, test } from "vitest";
import { decodeValue } from "../../protocol/values/decode.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { encodingOptions } from "../../protocol/values/types.js";
import { coded, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const UNIT = "m";

class Shape {
  next?: Shape;
  describe() {
    return `${this.constructor.name} in ${UNIT}`;
  }
}

class Square extends Shape {
  constructor(public side: number) {
    super();
  }
  get area() {
    return this.side ** 2;
  }
}

class Vault {
  #secret: number;
  constructor(secret: number) {
    this.#secret = secret;
  }
  open() {
    return this.#secret;
  }
}

test("decoding builds only the classes in the table, and runs none of their code", () => {
  class Guarded {
    constructor() {
      expect.unreachable();
    }
    set role(_: string) {
      expect.unreachable();
    }
  }
  const table = { classes: [{ prototype: Guarded.prototype }], customs: [], constants: [] };
  const value = Object.setPrototypeOf(JSON.parse('{"role":"admin","__proto__":1}'), Guarded.prototype);
  const bytes = encodeValue(value, "", encodingOptions(table));
  const decoded = decodeValue(bytes, undefined, table) as object;
  expect(Object.getPrototypeOf(decoded)).toBe(Guarded.prototype);
  expect(Object.entries(decoded)).toEqual(Object.entries(value));
  for (const other of [undefined, { ...table, classes: [] }])
    expect(() => decodeValue(bytes, undefined, other)).toThrow("a type that was not sent");
});

describe.each(targets.slice(0, 1))("instances on $label", (target) => {
  const computer = useComputer(target);
  const { node, python, wrapper } = wrappers(computer);
  const echo = node((value) => value);

  test("an argument has its methods, may be changed, and returns with its class", async () => {
    const grow = node((square: Square) => {
      square.side++;
      return { text: square.describe(), area: square.area, square };
    });
    for (const side of [1, 2, 3, 4, 5]) {
      const expected = { text: "Square in m", area: (side + 1) ** 2, square: new Square(side + 1) };
      expect(await grow(new Square(side))).toStrictEqual(expected);
    }
  });

  test("one function takes different classes, or none, from call to call", async () => {
    const values = [1, new Shape(), new Shape(), new Shape(), new Square(1), { side: 1 }, [new Square(2), new Shape()]];
    for (const value of values) expect(await echo(value)).toStrictEqual(value);
  });

  test("cycles, shared references and hidden fields are kept", async () => {
    const ring = Object.defineProperty(new Square(1), "hidden", { value: 2 });
    ring.next = ring;
    const [one, other] = await echo([ring, new Map([[ring, 1]])]);
    expect(one.next).toBe(one);
    expect(other.get(one)).toBe(1);
    expect(Object.getOwnPropertyDescriptor(one, "hidden")).toMatchObject({ value: 2, enumerable: false });
  });

  test("a captured class is the argument's class, and its instances return, stream and reach callbacks", async () => {
    const squares = node(async function* (given: Shape, grow: (square: Square) => Promise<Square>) {
      yield given instanceof Square;
      yield await grow(new Square(2));
    });
    const items: unknown[] = [];
    const grow = callback((square: Square) => new Square(square.area));
    for await (const item of squares.stream(new Square(1), grow)) items.push(item);
    expect(items).toStrictEqual([true, new Square(4)]);
    expect(await node(() => new Square(3))()).toStrictEqual(new Square(3));
  });

  test("an instance that its class holds, as an enum's member, keeps its identity both ways", async () => {
    class Color {
      static RED = new Color("red");
      static BLUE = new Color("blue");
      constructor(public name: string) {}
    }
    const swap = node((color: Color) => (color === Color.RED ? Color.BLUE : color));
    expect(await swap(Color.RED)).toBe(Color.BLUE);
    expect(await swap(new Color("red"))).toStrictEqual(new Color("red"));
    expect(await node(() => Color.RED)()).toBe(Color.RED);
  });

  test("callbacks among the arguments and captured ones are not mixed up", async () => {
    const captured = callback(() => "captured");
    const both = node(async (...given: (() => Promise<string>)[]) => [await given.at(-1)?.(), await captured()]);
    const given = callback(() => "given");
    expect(await both(given)).toEqual(["given", "captured"]);
    expect(await both(captured, given)).toEqual(["given", "captured"]);
  });

  test("an error keeps its class if that can travel, and arrives without it otherwise", async () => {
    class Missing extends RangeError {
      status = 404;
    }
    const back = await echo(new Missing("gone"));
    expect(back).toBeInstanceOf(Missing);
    expect([back.message, back.status, Object.keys(back)]).toEqual(["gone", 404, ["status"]]);
    const registry = new WeakMap();
    class Tracked extends Error {
      isKnown() {
        return registry.has(registry);
      }
    }
    expect((await echo(new Tracked("lost"))).message).toBe("lost");
  });

  test("what would lose state, or was never sent, is refused", async () => {
    const refusals: [Promise<unknown>, string | RegExp][] = [
      [echo([new Vault(1)]), "args[0][0] has the #private member #secret"],
      [node(() => new Vault(1))(), /result is an instance of Vault.*#private/],
      [node(() => new (class Inner {})())(), /result is an instance of Inner.*outside the function/],
      [echo(new SuperJSON()), /instance of SuperJSON.*transformer/],
      [echo.with({ capture: false })(new Square(1)), /instance of Square.*capture: false/],
      [python("def f(x): pass")(new Square(1)), "args[0] is an instance of Square"],
    ];
    await Promise.all(refusals.map(([call, text]) => expect(call).rejects.toEqual(coded("NOT_SERIALIZABLE", text))));
  });

  test("superjson's classes, custom types and symbols travel both ways, also if they are registered late", async () => {
    const transformer = new SuperJSON();
    const PENDING = Symbol("pending");
    class User {
      name = "a";
      password = "secret";
    }
    const work = wrapper({ transformer })((vault: Vault, user: User, state: symbol) => ({
      vault: new Vault(vault.open() + 1),
      fields: Object.keys(user),
      user,
      states: [state, state === PENDING],
      bytes: Buffer.from("x"),
    }));
    transformer.registerClass(User, { allowProps: ["name"] });
    transformer.registerSymbol(PENDING);
    transformer.registerCustom<Vault, number>(
      { isApplicable: (v) => v instanceof Vault, serialize: (v) => v.open(), deserialize: (n) => new Vault(n) },
      "vault",
    );
    for (const secret of [1, 2, 3, 4]) {
      const { vault, user, ...rest } = await work(new Vault(secret), new User(), PENDING);
      expect(vault.open()).toBe(secret + 1);
      expect(user).toBeInstanceOf(User);
      expect(rest).toEqual({ fields: ["name"], states: [PENDING, true], bytes: Buffer.from("x") });
    }
  });

  test("a transformer is refused where it cannot apply", async () => {
    expect(() => sandboxed("default", { transformer: JSON as never })).toThrow("expected superjson");
    const inPython = python("def f(): pass").with({ transformer: superjson });
    await expect(inPython()).rejects.toEqual(coded("INVALID_ARGUMENT", "transformer"));
  });
});
