// @module-tag quick
// Seeded properties of the parsers that read another process's bytes.
import { EventEmitter } from "node:events";
import fc from "fast-check";
import { expect, test } from "vitest";
import { SandboxError } from "../../common/errors.js";
import { decodeGuestThrown, decodeGuestValue } from "../../host/link/guest-values.js";
import { PIECE_BYTES } from "../../protocol/limits.js";
import { encodeFrame, type Frame, joined, Kind, LaneId, type Link, PREFIX_BYTES } from "../../protocol/link/frames.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { WebSocketLink } from "../../protocol/link/websocket-link.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { ERRORS, Mode, VIEWS } from "../../protocol/values/format.js";
import { rawValue } from "../support/raw-values.js";

const runs = (numRuns: number) => ({ seed: 20_240_229, numRuns, endOnFailure: true });
const bytes = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array));

/** Overwrites, inserts or removes a few bytes. */
function mutated(original: fc.Arbitrary<Buffer>) {
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
  return fc.tuple(original, fc.array(edit, { maxLength: 3 })).map(([start, edits]) =>
    edits.reduce((all, [place, removed, added]) => {
      const at = place % (all.length + 1);
      return Buffer.concat([all.subarray(0, at), added, all.subarray(at + removed)]);
    }, start),
  );
}

const frames = (payload: fc.Arbitrary<Buffer>) =>
  fc.record({
    kind: fc.constantFrom(...Object.values(Kind).filter((kind) => kind !== Kind.piece)),
    lane: fc.constantFrom(...Object.values(LaneId)),
    id: fc.constantFrom(0, 1, 2, 2 ** 32 - 1),
    header: fc.string({ unit: "grapheme" }),
    payload: payload.map((part) => [part]),
  });
const encoded = (frame: Frame) => encodeFrame(frame, joined(frame.payload).length, frame.payload);
const flat = (frame: Frame) => ({ ...frame, payload: joined(frame.payload).toString("latin1") });
const damagedFrames = fc.array(fc.oneof(bytes, mutated(frames(bytes).map(encoded))), { maxLength: 5 });

/** Gives a link its input directly, so that the test decides where each read ends. */
function receive(makeLink: (socket: never) => Link, event: string, inputs: Buffer[]) {
  const socket = Object.assign(new EventEmitter(), {
    close() {},
    terminate() {},
    destroy: () => socket.removeAllListeners(),
  });
  const seen = { frames: [] as Frame[], closes: [] as string[] };
  makeLink(socket as never).start(
    (frame) => (seen.closes.length > 0 ? seen.closes.push("a frame came after the close") : seen.frames.push(frame)),
    (reason) => seen.closes.push(reason),
  );
  for (const input of inputs) socket.emit(event, input, true);
  return seen;
}

function expectSound({ frames, closes }: ReturnType<typeof receive>, inputs: Buffer[]) {
  expect(closes).toEqual(closes.length > 0 ? [expect.stringMatching(/^malformed frame/)] : []);
  for (const { kind, lane } of frames) {
    expect(Object.values(Kind)).toContain(kind);
    expect(Object.values(LaneId)).toContain(lane);
  }
  const size = frames.reduce(
    (sum, { header, payload }) => sum + PREFIX_BYTES + header.length + joined(payload).length,
    0,
  );
  expect(size).toBeLessThanOrEqual(Buffer.concat(inputs).length);
}

for (const untrusted of [true, false]) {
  const link = (socket: never) => new WebSocketLink(socket, undefined, { untrusted });
  const end = untrusted ? "host" : "guest";

  test(`the ${end}'s WebSocket link gives sound frames or closes once, whatever arrives`, () => {
    fc.assert(
      fc.property(damagedFrames, (inputs) => expectSound(receive(link, "message", inputs), inputs)),
      runs(1000),
    );
  });

  test(`the ${end}'s WebSocket link rebuilds a long payload from any pieces, and refuses a byte too many`, () => {
    const long = fc
      .tuple(fc.string({ minLength: 1 }), fc.nat(99))
      .map(([fill, more]) => Buffer.alloc(PIECE_BYTES + 1 + more, fill));
    const cuts = fc.uniqueArray(fc.integer({ min: 100, max: PIECE_BYTES }), { minLength: 1 });
    const property = fc.property(frames(long), cuts, frames(bytes), (frame, places, between) => {
      const whole = joined(frame.payload);
      const pieces = cut(whole, places).map((piece) =>
        encoded({ ...frame, kind: Kind.piece, header: "", payload: [piece] }),
      );
      const announcing = (size: number) => [encodeFrame(frame, size, []), encoded(between), ...pieces];
      expect(receive(link, "message", announcing(whole.length)).frames.map(flat)).toEqual([between, frame].map(flat));
      const extra = encoded({ ...frame, kind: Kind.piece, payload: [Buffer.alloc(2)] });
      expect(receive(link, "message", [...announcing(whole.length + 1), extra]).closes).toEqual([
        expect.stringContaining("piece"),
      ]);
    });
    fc.assert(property, runs(40));
  });
}

function cut(whole: Buffer, places: number[]) {
  const starts = [0, ...places.map((place) => place % (whole.length + 1)).sort((a, b) => a - b)];
  return starts.map((start, index) => whole.subarray(start, starts[index + 1])).filter((part) => part.length > 0);
}

const workerLink = (socket: never) => new SocketLink(socket);

test("a worker's link gives the frames that were sent, wherever the reads end", () => {
  const property = fc.property(fc.array(frames(bytes)), fc.array(fc.nat()), (sent, places) => {
    const seen = receive(workerLink, "data", cut(Buffer.concat(sent.map(encoded)), places));
    expect([seen.frames.map(flat), seen.closes]).toEqual([sent.map(flat), []]);
  });
  fc.assert(property, runs(300));
});

test("a worker's link gives sound frames or closes once, whatever arrives", () => {
  fc.assert(
    fc.property(damagedFrames, (inputs) => expectSound(receive(workerLink, "data", inputs), inputs)),
    runs(1000),
  );
});

const KEYS = [
  "__proto__",
  "constructor",
  "prototype",
  "length",
  "toString",
  "then",
  "stack",
  "cause",
  "0",
  "4294967294",
];
const word = fc.constantFrom(
  ...KEYS,
  "Buffer",
  "ArrayBuffer",
  "Float64Array",
  "DataView",
  "Error",
  "ff",
  "-",
  "(",
  "g",
  "a:b",
);
const scalar = fc.oneof(word, fc.constantFrom(null, true, -1, 0, 1, 8, 0.5, 2 ** 32, 1e308));

/** JSON in the shape of tagged values. Most is near enough to get past the first checks. */
const { tree } = fc.letrec((tie) => {
  const items = fc.array(tie("tree"), { maxLength: 3 });
  const pairs = fc.array(fc.tuple(word, tie("tree")), { maxLength: 3 });
  const entries = pairs.map((all) => all.flat());
  const tag = (names: string[], v: fc.Arbitrary<unknown>) =>
    fc.record({ $: fc.constantFrom(...names), v, id: fc.nat(1), props: entries });
  return {
    tree: fc.oneof(
      { maxDepth: 3 },
      scalar,
      items,
      pairs.map(Object.fromEntries),
      tag(["object", "bare"], entries),
      tag(["array", "set", "map"], items),
      tag(["error"], fc.tuple(word, fc.array(word, { maxLength: 2 }))),
      tag(["bytes", "regexp"], fc.tuple(word, fc.constantFrom(0, "", "g"), scalar)),
      tag(["undefined", "number", "bigint", "ref", "foreign", "date", "url", "hole", "__proto__"], scalar),
    ),
  };
});

const real = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
  maxDepth: 2,
});
const asError = (json: unknown) => ({ name: "Error", message: "", stack: "", cause: json, errors: json });

const CLASSES = [
  Object,
  Array,
  Map,
  Set,
  Date,
  RegExp,
  URL,
  Buffer,
  ArrayBuffer,
  ...Object.values({ ...VIEWS, ...ERRORS }),
];
const PROTOTYPES = CLASSES.map(({ prototype }) => prototype as object);
const builtIns = () =>
  [...CLASSES, ...PROTOTYPES].flatMap((each) => [
    Object.getPrototypeOf(each),
    ...Reflect.ownKeys(each).flatMap((key) => [key, Object.getOwnPropertyDescriptor(each, key)?.value]),
  ]);

/** Counts a value's items and bytes, and checks that all of it is data. */
function sizeOfData(value: unknown, seen = new Set<unknown>()): number {
  if (typeof value === "function") throw new Error("A function was decoded.");
  if (typeof value === "string") return value.length;
  if (typeof value !== "object" || value === null || seen.has(value)) return 0;
  seen.add(value);
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== null && !PROTOTYPES.includes(prototype)) throw new Error("A prototype was replaced.");
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
  const members = value instanceof Map ? [...value].flat() : value instanceof Set ? [...value] : [];
  const fields = Object.values(Object.getOwnPropertyDescriptors(value)).map((field) => field.get ?? field.value);
  return [...members, ...fields].reduce(
    (sum: number, part) => sum + sizeOfData(part, seen),
    Array.isArray(value) ? value.length : 1,
  );
}

test.each<[string, fc.Arbitrary<Buffer>]>([
  [
    "random bytes",
    fc.oneof(
      bytes,
      fc.tuple(fc.nat(2), fc.json({ maxDepth: 2 }), bytes).map((parts) => rawValue(...parts)),
    ),
  ],
  ["damaged values", mutated(real.map((value) => encodeValue(value, "")))],
  [
    "forged tags",
    fc
      .tuple(fc.oneof(tree, tree.map(asError)), bytes)
      .map(([json, blobs]) => rawValue(Mode.tagged, JSON.stringify(json), blobs)),
  ],
])("%s decode to data no larger than themselves, or fail with a code", (_, inputs) => {
  const before = builtIns();
  const outcomes = new Set<string>();
  const property = fc.property(inputs, fc.constantFrom(decodeGuestValue, decodeGuestThrown), (input, decode) => {
    let value: unknown;
    try {
      value = decode(input);
    } catch (error) {
      if (!(error instanceof SandboxError)) throw error;
      outcomes.add(error.code);
      return true;
    }
    outcomes.add("data");
    return sizeOfData(value) <= input.length;
  });
  fc.assert(property, runs(3000));
  expect(outcomes).toEqual(new Set(["data", "NOT_SERIALIZABLE"]));
  const after = builtIns();
  expect(after.length).toBe(before.length);
  expect(after.findIndex((part, index) => !Object.is(part, before[index]))).toBe(-1);
});

test("a bigint of a million digits decodes", () => {
  const value = decodeGuestValue(rawValue(Mode.tagged, `{"$":"bigint","v":"1${"0".repeat(1e6)}"}`));
  expect(value === 1n << 4_000_000n).toBe(true);
});
