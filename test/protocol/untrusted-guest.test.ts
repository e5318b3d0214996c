// @module-tag quick
// A stand-in guest on loopback misbehaves towards one host, whose heap is small enough for a leak to end it.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { afterAll, beforeEach, expect, onTestFinished, test } from "vitest";
import type { WebSocket } from "ws";
import { MAX_VALUE_BYTES, MIB, PIECE_BYTES } from "../../protocol/limits.js";
import { encodeFrame, Kind, LaneId } from "../../protocol/link/frames.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { Mode } from "../../protocol/values/format.js";
import { rawValue } from "../support/raw-values.js";
import { frame, readFrame, scriptedGuest } from "../support/standalone.js";

let host: ChildProcess;
beforeEach(({ onTestFailed }) => {
  // A call that a failed test left open would answer the next test.
  onTestFailed(() => void (host.connected && host.disconnect()));
  if (!host?.connected)
    host = fork("test/support/small-host.mjs", { execArgv: ["--max-old-space-size=128", "--expose-gc"] });
});
afterAll(() => void host.kill());

function ask(message: object | string, key: "outcome" | "memory") {
  host.send(message);
  return new Promise<Record<string, unknown>>((resolve, reject) => {
    const onExit = () => reject(new Error("The host died."));
    const onMessage = (answer: Record<string, never>) => {
      if (!answer[key]) return;
      host.off("message", onMessage).off("exit", onExit);
      resolve(answer[key]);
    };
    host.on("message", onMessage).on("exit", onExit);
  });
}

/** Has the host start a call with two callbacks, 0 that returns and 1 that never does, and gives the guest's end. */
async function calledGuest(linkTimeoutMs?: number) {
  let onCall: (call: [WebSocket, number, string]) => void;
  const called = new Promise<[WebSocket, number, string]>((resolve) => {
    onCall = resolve;
  });
  const address = await scriptedGuest((...call) => onCall(call));
  const outcome = ask({ address, linkTimeoutMs }, "outcome");
  const [socket, call, callHeader] = await called;
  onTestFinished(() => socket.terminate());
  const waiting = new Map<number, (header: string) => void>();
  socket.on("error", () => {});
  socket.on("message", (message: Buffer) => {
    const { id, header } = readFrame(message);
    waiting.get(id)?.(header);
  });
  let lastId = 0;
  const send = (kind: Kind, id: number, header: string, payload: Buffer) => {
    if (payload.length <= PIECE_BYTES) return socket.send(frame(kind, id, header, payload));
    socket.send(announcing(kind, id, header, payload.length));
    for (let at = 0; at < payload.length; at += PIECE_BYTES) {
      socket.send(frame(Kind.piece, id, "", payload.subarray(at, at + PIECE_BYTES)));
    }
  };
  return {
    socket,
    call,
    outcome,
    hash: JSON.parse(callHeader)[1].code,
    /** Resolves with the header of the host's answer. */
    request(name: string, params = {}, payload: Buffer = encodeValue([], "")) {
      lastId += 2;
      send(Kind.request, lastId, JSON.stringify([name, { call, ...params }]), payload);
      return new Promise<string>((resolve) => waiting.set(lastId, resolve));
    },
    finish(payload = encodeValue("done", ""), threw = false) {
      send(Kind.result, call, JSON.stringify({ threw }), payload);
      return outcome;
    },
    /** Sends as fast as the host reads, and gives how many went before the link closed. */
    async flood(count: number, make: (index: number) => Buffer) {
      for (let index = 0; index < count; index++) {
        if (index % 16 > 0) socket.send(make(index));
        else if (await new Promise((sent) => socket.send(make(index), sent))) return index;
      }
      return count;
    },
  };
}

function announcing(kind: Kind, id: number, header: string, payloadBytes: number) {
  return encodeFrame({ kind, lane: LaneId.bytes, id, header, payload: [] }, payloadBytes, []);
}

function data(id: number, lane: LaneId, bytes: Buffer, header = "") {
  return encodeFrame({ kind: Kind.data, lane, id, header, payload: [] }, bytes.length, [bytes]);
}

const DONE = { json: '"done"' };
const lost = (cause: string) => ({ code: "DISCONNECTED", message: expect.stringContaining(cause) });
const manyObjects = (count: number) => rawValue(Mode.plain, `[${"{},".repeat(count)}0]`);

test("frames for ids that are not open are dropped", async () => {
  const guest = await calledGuest();
  for (const id of [0, 1, 2, guest.call + 2, 2 ** 32 - 1]) {
    guest.socket.send(frame(Kind.result, id, '{"threw":false}', encodeValue("forged", "")));
    guest.socket.send(frame(Kind.error, id, '{"code":"TIMEOUT","message":"forged"}'));
    for (const kind of [Kind.cancel, Kind.data, Kind.end, Kind.credit]) guest.socket.send(frame(kind, id));
  }
  expect(await guest.finish()).toMatchObject(DONE);
});

test.each<[string, (call: number) => Buffer, string]>([
  ["a request with one of the host's ids", (call) => frame(Kind.request, call, '["item",{}]'), "not free"],
  ["a length of 4 GiB", (call) => announcing(Kind.result, call, "", 2 ** 32 - 1), "payload is over"],
  ["a header over the limit", (call) => frame(Kind.result, call, " ".repeat(4 * MIB + 1)), "header is over"],
  ["a message over the limit", () => Buffer.alloc(5 * MIB), "Max payload"],
  ["a deeply nested header", (call) => frame(Kind.result, call, "[".repeat(1e5) + "]".repeat(1e5)), "malformed"],
  ["credit for what was not sent", (call) => frame(Kind.credit, call, "1e300"), "credits"],
])("%s closes the link", async (_, make, cause) => {
  const guest = await calledGuest();
  guest.socket.send(make(guest.call));
  expect(await guest.outcome).toMatchObject(lost(cause));
});

const tagged = (tree: unknown) => rawValue(Mode.tagged, JSON.stringify(tree));

test.each<[string, () => Buffer, string]>([
  ["nested two million deep", () => rawValue(Mode.plain, "[".repeat(2e6) + "]".repeat(2e6)), "LIMIT_EXCEEDED"],
  ["of more objects than the heap holds", () => manyObjects(4e6), "LIMIT_EXCEEDED"],
  ["of objects with index keys", () => rawValue(Mode.plain, `[${'{"34":0},'.repeat(550_000)}0]`), "LIMIT_EXCEEDED"],
  ["with a huge pattern", () => tagged({ $: "regexp", v: ["\\p{L}".repeat(20_000), "u", 0] }), "LIMIT_EXCEEDED"],
  ["with a vast sparse array", () => tagged({ $: "array", v: [], props: ["4294967294", 1] }), "NOT_SERIALIZABLE"],
  ["that claims 4 GiB of bytes", () => tagged({ $: "bytes", v: ["Buffer", 0, 2 ** 32] }), "NOT_SERIALIZABLE"],
  ["that claims to be a function", () => tagged({ $: "foreign", v: 0 }), "NOT_SERIALIZABLE"],
])("a result %s fails its call, and the link serves on", async (_, make, code) => {
  const guest = await calledGuest();
  expect(await guest.finish(make())).toMatchObject({ name: "SandboxError", code });
  expect(await guest.request("item")).toContain("The call has ended");
});

test("a large result that fits the heap arrives, whatever its strings hold", async () => {
  const value = ['\\"{[,:'.repeat(400_000), Array.from({ length: 20_000 }, () => ({ a: [] }))];
  const { json } = await (await calledGuest()).finish(encodeValue(value, ""));
  expect(json === JSON.stringify(value)).toBe(true);
});

test("prototype keys stay data", async () => {
  const guest = await calledGuest();
  for (const name of ["__proto__", "constructor"]) expect(await guest.request(name)).toContain("Unknown method");
  expect(await guest.request("callback", { index: "__proto__" })).toContain("INVALID_ARGUMENT");
  const json = '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}';
  expect(await guest.finish(rawValue(Mode.tagged, json))).toEqual({ json, polluted: false });
});

test("a huge error is cut short, and so is its cause", async () => {
  const huge = { name: "Error", message: "m".repeat(2e6), stack: `    at f${"\n".repeat(2e6)}` };
  const thrown = encodeValue({ ...huge, cause: { ...huge, stack: "\n".repeat(12e6) } }, "");
  const { code, stackLength } = await (await calledGuest()).finish(thrown, true);
  expect(code).toBe("REMOTE_ERROR");
  expect(stackLength).toBeLessThan(2.1e6);
});

test("a callback runs only while its own call does", async () => {
  const guest = await calledGuest();
  expect(await guest.request("callback", { index: 0 })).toBe('{"threw":false}');
  expect(await guest.request("callback", { index: 2 })).toContain("no such callback");
  expect(await guest.request("callback", { index: 0, call: guest.call + 2 })).toContain("has ended");
  await guest.finish();
  expect(await guest.request("callback", { index: 0 })).toContain("has ended");
  expect(await ask("memory", "memory")).toMatchObject({ callbacks: 1 });
});

test("a call's code is sent only a few times", async () => {
  const guest = await calledGuest();
  const answers = await Promise.all(Array.from({ length: 50 }, () => guest.request("code", { hash: guest.hash })));
  expect(answers.filter((answer) => !answer.includes("LIMIT_EXCEEDED"))).toHaveLength(4);
  expect(await guest.finish()).toMatchObject(DONE);
});

test("callbacks may not hold more than the heap between them, and give their room back", async () => {
  const guest = await calledGuest();
  const args = rawValue(Mode.plain, `[[${"{},".repeat(200_000)}0]]`);
  for (let n = 0; n < 6; n++) expect(await guest.request("callback", { index: 0 }, args)).toBe('{"threw":false}');
  const answers = Array.from({ length: 20 }, () => guest.request("callback", { index: 1 }, args));
  expect(await answers.at(-1)).toContain("LIMIT_EXCEEDED");
  expect(await guest.finish()).toMatchObject(DONE);
});

test("a guest that floods requests and never reads is no longer read, and then dropped", async () => {
  const guest = await calledGuest(2000);
  guest.socket.pause();
  const header = JSON.stringify(["x".repeat(100_000), null]);
  expect(await guest.flood(2000, (n) => frame(Kind.request, 2 * n + 2, header))).toBeLessThan(2000);
  expect(await guest.outcome).toMatchObject(lost("silent"));
});

test("a guest that falls behind is read again once it catches up", async () => {
  const guest = await calledGuest();
  guest.socket.pause();
  const answers = Array.from({ length: 500 }, () => guest.request("x".repeat(100_000)));
  await expect.poll(async () => (await ask("memory", "memory")).bytes, { timeout: 60_000 }).toBeGreaterThan(36 * MIB);
  guest.socket.resume();
  await Promise.all(answers);
  expect(await guest.finish()).toMatchObject(DONE);
});

test("a guest that floods pings and never reads is dropped", async () => {
  const guest = await calledGuest();
  guest.socket.pause();
  for (let n = 0; n < 300_000 && guest.socket.readyState === guest.socket.OPEN; n++) {
    if (n % 100 > 0) guest.socket.ping(Buffer.alloc(125));
    else if (await new Promise((sent) => guest.socket.ping("", false, sent))) break;
  }
  expect(await guest.outcome).toMatchObject({ code: "DISCONNECTED" });
});

test("output that ignores flow control closes the link", async () => {
  const guest = await calledGuest();
  await guest.flood(64, () => data(guest.call, LaneId.stdout, Buffer.alloc(PIECE_BYTES)));
  expect(await guest.outcome).toMatchObject(lost("flow control"));
});

test("data that nothing listens to closes the link, however it is spread", async () => {
  const guest = await calledGuest();
  for (let n = 0; n < 100; n++) void guest.request("callback", { index: 1 });
  await guest.flood(100, (n) => data(2 * n + 2, LaneId.stderr, Buffer.alloc(PIECE_BYTES)));
  expect(await guest.outcome).toMatchObject(lost("nobody asked for"));
});

test("single bytes do not keep the long messages that brought them", async () => {
  const guest = await calledGuest();
  const padding = " ".repeat(MIB);
  await guest.flood(50, () => data(guest.call, LaneId.bytes, Buffer.alloc(1), padding));
  guest.socket.send(announcing(Kind.result, guest.call, "", PIECE_BYTES + 1));
  await guest.flood(50, () => frame(Kind.piece, guest.call, padding, Buffer.alloc(1)));
  await guest.request("item");
  expect((await ask("memory", "memory")).bytes).toBeLessThan(40 * MIB);
  guest.socket.send(announcing(Kind.result, guest.call, "", MAX_VALUE_BYTES));
  expect(await guest.outcome).toMatchObject(lost("before the last one is complete"));
});

test("an abort ends a call whose guest answers pings and nothing else", async () => {
  const guest = await calledGuest();
  host.send("abort");
  const [message] = await once(guest.socket, "message");
  expect(readFrame(message)).toMatchObject({ kind: Kind.cancel, id: guest.call });
  expect(await guest.outcome).toMatchObject({ code: "ABORTED" });
});
