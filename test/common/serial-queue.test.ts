// @module-tag quick
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { KeyedSerialQueue, SerialQueue } from "../../common/serial-queue.js";

test("work runs in order without overlap, and a failure affects only its own caller", async () => {
  const queue = new SerialQueue();
  const log: string[] = [];
  const first = queue.run(async () => {
    await nextTurn();
    log.push("first");
    throw new Error("failed");
  });
  const second = queue.run(async () => log.push("second"));
  await expect(first).rejects.toThrow("failed");
  await second;
  expect(log).toEqual(["first", "second"]);
});

test("an abort rejects waiting work at once, and that work never runs", async () => {
  const queue = new SerialQueue();
  const controller = new AbortController();
  const log: string[] = [];
  void queue.run(() => nextTurn().then(() => log.push("first")));
  const waiting = queue.runUnlessAborted(
    controller.signal,
    ({ reason }) => reason,
    async () => log.push("aborted"),
  );
  controller.abort(new Error("stopped"));
  await expect(waiting).rejects.toThrow("stopped");
  expect(log).toEqual([]);
  await queue.run(async () => log.push("last"));
  expect(log).toEqual(["first", "last"]);
});

test("work waits only for its own key, and an idle key is forgotten", async () => {
  const queue = new KeyedSerialQueue();
  const log: string[] = [];
  const all = Promise.all([
    queue.run("a", () => nextTurn().then(() => log.push("a1"))),
    queue.run("a", async () => log.push("a2")),
    queue.run("b", async () => log.push("b")),
  ]);
  expect(queue.keys()).toEqual(["a", "b"]);
  await all;
  expect(log).toEqual(["b", "a1", "a2"]);
  expect(queue.keys()).toEqual([]);
});
