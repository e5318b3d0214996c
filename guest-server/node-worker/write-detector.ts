import { types } from "node:util";
import { SandboxError } from "../../common/errors.js";
import { lostWrite } from "../../protocol/code.js";
import { pathStep } from "../../protocol/values/shapes.js";

type Key = string | symbol;

interface Watched {
  target: object;
  /** The variable's name, or this value's key in its holder. */
  step: PropertyKey;
  holder: Watched | undefined;
  keys: Key[];
  parts: unknown[];
}

/**
 * Notices writes to captured data by comparing it, after a call, with how it arrived. Freezing would miss Maps and bytes,
 * and would fail silently in sloppy code; proxies would not be accepted where real arrays and Buffers are.
 */
export class WriteDetector {
  readonly #seen = new Set<unknown>();
  readonly #watched: Watched[] = [];
  readonly #patterns: [pattern: RegExp, lastIndex: number][] = [];
  #assigned: string | undefined;

  /** Fails an assignment to a captured variable. It is remembered, in case the function catches the error. */
  readonly refuse = (name: string): never => {
    this.#assigned ??= name;
    throw new SandboxError("INVALID_ARGUMENT", lostWrite(name));
  };

  skip(value: unknown): void {
    this.#seen.add(value);
  }

  add(value: unknown, name: string): void {
    let next = this.#watched.length;
    this.#enter(value, name, undefined);
    for (; next < this.#watched.length; next++) {
      const holder = this.#watched[next] as Watched;
      if (isBytes(holder.target)) continue;
      for (const [index, part] of holder.parts.entries()) this.#enter(part, holder.keys[index] ?? index, holder);
    }
  }

  /** Returns the path of a value that has changed, if any. */
  findChange(): string | undefined {
    if (this.#assigned) return this.#assigned;
    // Matching changes `lastIndex`, which should not count as a write.
    for (const [pattern, lastIndex] of this.#patterns) pattern.lastIndex = lastIndex;
    for (const watched of this.#watched) {
      const { target, keys, parts } = watched;
      if (isBytes(target)) {
        if (bytesOf(target).equals(parts[0] as Buffer)) continue;
        return pathOf(watched);
      }
      const keysNow = keysOf(target);
      const partsNow = partsOf(target, keysNow);
      for (let index = 0; index < parts.length || index < partsNow.length; index++) {
        if (
          index < parts.length &&
          index < partsNow.length &&
          Object.is(parts[index], partsNow[index]) &&
          keys[index] === keysNow[index]
        )
          continue;
        const key = keysNow.length < keys.length ? keys[index] : keysNow[index];
        return pathOf(watched) + (key === undefined ? "" : stepOf(key));
      }
    }
    return undefined;
  }

  #enter(value: unknown, step: PropertyKey, holder: Watched | undefined): void {
    if (Object(value) !== value || this.#seen.has(value)) return;
    const target = value as object;
    this.#seen.add(target);
    if (types.isRegExp(target)) this.#patterns.push([target, target.lastIndex]);
    const keys = isBytes(target) ? [] : keysOf(target);
    const parts = isBytes(target) ? [Buffer.from(bytesOf(target))] : partsOf(target, keys);
    this.#watched.push({ target, step, holder, keys, parts });
  }
}

const NO_KEYS: Key[] = [];

function keysOf(target: object): Key[] {
  if (Array.isArray(target)) return NO_KEYS;
  return typeof target === "function" ? Object.keys(target) : Reflect.ownKeys(target);
}

function partsOf(target: object, keys: Key[]): unknown[] {
  if (Array.isArray(target)) return [...Object.values(target), target.length];
  // Through descriptors, so that no getter runs.
  const parts: unknown[] = keys.map((key) => Object.getOwnPropertyDescriptor(target, key)?.value);
  if (target instanceof Map) return parts.concat([...target].flat());
  if (target instanceof Set) return parts.concat([...target]);
  if (target instanceof Date) parts.push(target.getTime());
  if (target instanceof URL || target instanceof URLSearchParams) parts.push(String(target));
  return parts;
}

function isBytes(target: object): target is ArrayBuffer | ArrayBufferView {
  return ArrayBuffer.isView(target) || target instanceof ArrayBuffer;
}

function bytesOf(target: ArrayBuffer | ArrayBufferView): Buffer {
  return ArrayBuffer.isView(target)
    ? Buffer.from(target.buffer, target.byteOffset, target.byteLength)
    : Buffer.from(target);
}

function stepOf(key: Key): string {
  return typeof key === "string" ? pathStep(key) : `[${String(key)}]`;
}

function pathOf(watched: Watched): string {
  let path = "";
  let at = watched;
  for (; at.holder; at = at.holder) {
    const inArray = Array.isArray(at.holder.target);
    path = (typeof at.step !== "number" ? stepOf(at.step) : inArray ? `[${at.step}]` : "[…]") + path;
  }
  // A compiler's variable for a module's exports has a name that the user never wrote.
  return `${String(at.step)}${path}`
    .replace(/^(__vi(te_ssr)?_import_\d+__|import_\w+|\w+_\d+|exports)\./, "")
    .replace("ǂt", "this");
}
