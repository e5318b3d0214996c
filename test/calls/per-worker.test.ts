// @module-tag needs-local
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { perWorker, sandboxed } from "sandcall";
import { describe, expect, test } from "vitest";
import { alive, coded, eventually, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

test("on the host, a factory runs once, and again only after it has failed", async () => {
  let runs = 0;
  const value = perWorker(async () => {
    if (++runs === 1) throw new Error("not yet");
    return { runs };
  });
  expect(runs).toBe(0);
  await expect(value()).rejects.toThrow("not yet");
  expect(await value()).toBe(await value());
  expect(runs).toBe(2);
  expect(() => perWorker({} as never)).toThrow("perWorker(() => …)");
});

describe.each(targets)("perWorker on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 1 } });
  const { node } = wrappers(computer);

  test("functions share a value, whatever else they capture, and equal factories do not", async () => {
    const [seen, other] = [0, 0].map(() => perWorker((): string[] => [])) as [() => string[], () => string[]];
    let prefix = "a";
    const add = node((item: string) => seen().push(prefix + item));
    for (prefix of "aab") await add("!");
    expect(await node(() => [seen(), other()])()).toEqual([["a!", "a!", "b!"], []]);
    expect(seen()).toEqual([]);
  });

  test("a method sends a value that it holds, and not the rest of its object", async () => {
    class Counter {
      socket = new WeakMap();
      state = perWorker(() => ({ count: 0 }));
      async next() {
        return ++this.state().count;
      }
    }
    const next = node(Counter.prototype.next);
    const counter = new Counter();
    expect([await next.call(counter), await next.call(counter)]).toEqual([1, 2]);
  });

  test.each(["sync", "async"])("a %s factory that fails is tried again by the next call", async (kind) => {
    const make = () => {
      if (existsSync(kind)) return process.pid;
      writeFileSync(kind, "");
      throw new Error(`not yet in ${process.pid}`);
    };
    const value = kind === "sync" ? perWorker(make) : perWorker(async () => make());
    const read = node(async () => await value());
    const failure = await read().catch((error: Error) => error.message);
    expect(failure).toBe(`Error: not yet in ${await read()}`);
  });

  test("its instances keep their class in later calls", async () => {
    class Store {
      size = 0;
    }
    const store = perWorker(() => new Store());
    await node(() => store().size++)();
    const [isStore, isOther, copy] = await node(() => [store() instanceof Store, {} instanceof Store, store()])();
    expect([isStore, isOther]).toEqual([true, false]);
    expect(copy).toStrictEqual(Object.assign(new Store(), { size: 1 }));
  });

  test("its timers, sockets and processes keep the worker warm, and end with it", async () => {
    const client = perWorker(async () => {
      const server = createServer((socket) => socket.pipe(socket)).listen(0, "127.0.0.1");
      await once(server, "listening");
      setInterval(() => {}, 10);
      const sockets: Socket[] = [];
      return {
        child: spawn("sleep", ["600"]).pid as number,
        // As a pool does, it opens connections only when they are needed.
        async echo(text: string) {
          const socket = connect((server.address() as AddressInfo).port, "127.0.0.1");
          sockets.push(socket);
          socket.write(text);
          return String(await once(socket, "data"));
        },
      };
    });
    const echo = node(async (text: string) => [await (await client()).echo(text), process.pid]);
    const pid = node(() => process.pid);
    const first = await pid();
    expect([await echo("a"), await pid(), await echo("b"), await pid()]).toEqual([
      ["a", first],
      first,
      ["b", first],
      first,
    ]);

    const child = await node(async () => {
      setTimeout(() => writeFileSync("finished", ""), 300);
      return (await client()).child;
    })();
    expect(await pid()).not.toBe(first);
    await eventually(() => alive(computer(), [first, child])).toEqual([]);
    expect(await computer().files.exists("finished")).toBe(true);
  });

  test("a write to a captured cache points to perWorker", async () => {
    let cache: number[] | undefined;
    const fill = () => {
      cache ??= [];
      return cache;
    };
    const memo = new Map<number, number>();
    for (const fn of [fill, () => fill(), () => memo.set(1, 1).size])
      await expect(node(fn)()).rejects.toEqual(coded("INVALID_ARGUMENT", "perWorker(() => …)"));
    const weak = new WeakMap();
    expect(() => sandboxed()(() => weak.has({})).explain()).toThrow("perWorker(() => …)");
  });
});
