import { messageOf, SandboxError } from "../../common/errors.js";
import { MAX_OBJECT_KEYS, MAX_PATTERN_LENGTH, MAX_VALUE_DEPTH } from "../limits.js";
import {
  defineOwn,
  ERRORS,
  FLOAT16,
  HIDDEN_ERROR_KEYS,
  Mode,
  type Tagged,
  TEMPORAL_KINDS,
  VALUE_PREFIX_BYTES,
  VIEWS,
} from "./format.js";
import type { TypeTable } from "./types.js";

/** Returns the value for a number that the encoder's `foreign` option assigned. */
export type Revive = (number: number) => unknown;

/** What a value may hold besides data. */
export interface DecodeTypes extends TypeTable {
  /** Makes an AbortSignal, given its callback's index, and its reason if it has already fired. */
  signal?(index: number, reason: unknown): unknown;
}

/** Below this size a Buffer is copied, so that it neither pins nor exposes the rest of a message. */
const COPY_BELOW_BYTES = 64 * 1024;

/**
 * Decodes untrusted bytes. It runs no code from them, changes no prototype, and throws only `SandboxError`.
 * It makes instances only of the classes in `types`, and calls neither their constructors nor their setters.
 */
export function decodeValue(bytes: Buffer, revive?: Revive, types?: DecodeTypes): unknown {
  try {
    const jsonEnd = VALUE_PREFIX_BYTES + bytes.readUInt32LE(1);
    if (jsonEnd > bytes.length) throw new Error("it is cut short");
    const tree: unknown = JSON.parse(bytes.toString("utf8", VALUE_PREFIX_BYTES, jsonEnd));
    if (bytes[0] === Mode.tagged) return new Untagger(bytes.subarray(jsonEnd), revive, types).read(tree, 0);
    if (bytes[0] !== Mode.plain) throw new Error("its mode is unknown");
    if (jsonEnd > 2 * MAX_VALUE_DEPTH && typeof tree === "object" && tree) checkDepth(tree, 0);
    return tree;
  } catch (error) {
    if (error instanceof SandboxError) throw error;
    throw new SandboxError("NOT_SERIALIZABLE", `A malformed value arrived: ${messageOf(error).slice(0, 200)}.`);
  }
}

function checkDepth(node: object, depth: number): void {
  if (depth > MAX_VALUE_DEPTH) throw tooDeep();
  if (Array.isArray(node)) {
    for (const item of node) if (typeof item === "object" && item) checkDepth(item, depth + 1);
    return;
  }
  for (const key in node) {
    const item = (node as Record<string, unknown>)[key];
    if (typeof item === "object" && item) checkDepth(item, depth + 1);
  }
}

export function tooManyKeys(): SandboxError {
  return new SandboxError("LIMIT_EXCEEDED", `An object arrived with more than ${MAX_OBJECT_KEYS} keys. Use a Map.`);
}

export function tooDeep(): SandboxError {
  return new SandboxError("LIMIT_EXCEEDED", `A value arrived that is nested more than ${MAX_VALUE_DEPTH} levels deep.`);
}

class Untagger {
  readonly #blobs: Buffer;
  readonly #revive: Revive | undefined;
  readonly #types: DecodeTypes | undefined;
  readonly #shared = new Map<unknown, unknown>();
  /** Blobs are read once each, in order, so that a short message cannot ask for many copies of one. */
  #blobOffset = 0;
  #patternLength = 0;

  constructor(blobs: Buffer, revive: Revive | undefined, types: DecodeTypes | undefined) {
    this.#types = types;
    this.#blobs = blobs;
    this.#revive = revive;
  }

  read(node: unknown, depth: number): unknown {
    if (typeof node !== "object" || node === null) return node;
    if (Object.hasOwn(node, "$")) return this.#readTagged(node as Tagged, depth);
    if (depth > MAX_VALUE_DEPTH) throw tooDeep();
    if (Array.isArray(node)) return this.#readItems(node, depth + 1);
    const record = node as Record<string, unknown>;
    // JSON.parse made each key an own data property, so assigning to one reaches no setter.
    for (const key of Object.keys(record)) record[key] = this.read(record[key], depth + 1);
    return record;
  }

  #readTagged(node: Tagged, depth: number): unknown {
    const { v } = node;
    switch (node.$) {
      case "undefined":
        return undefined;
      case "number":
        return Number(text(v));
      case "bigint":
        return text(v).startsWith("-") ? -BigInt(`0x${text(v).slice(1)}`) : BigInt(`0x${text(v)}`);
      case "ref":
        if (!this.#shared.has(v)) throw new Error("it refers to nothing");
        return this.#shared.get(v);
      case "foreign":
        if (!this.#revive) throw new Error("it holds a function");
        return this.#revive(number(v));
      case "date":
        return this.#keep(node, new Date(v === null ? Number.NaN : number(v)));
      case "url":
        return this.#keep(node, new URL(text(v)));
      case "regexp":
        return this.#keep(node, this.#readRegExp(list(v)));
      case "temporal":
        return this.#keep(node, readTemporal(list(v)));
      case "bytes":
        return this.#keep(node, this.#readBytes(list(v)));
      default:
        if (depth > MAX_VALUE_DEPTH) throw tooDeep();
        return this.#readContainer(node, list(v), depth + 1);
    }
  }

  #readContainer(node: Tagged, items: unknown[], depth: number): unknown {
    switch (node.$) {
      case "object":
      case "bare":
        return this.#readEntries(this.#keep(node, node.$ === "bare" ? Object.create(null) : {}), items, depth);
      case "array": {
        const { length } = items;
        this.#readEntries(this.#readItems(this.#keep(node, items), depth), list(node.props ?? []), depth);
        // A huge index among the named properties would make a sparse array that takes minutes to iterate.
        if (items.length !== length) throw new Error("an array has an item past its end");
        return items;
      }
      case "set": {
        const set = this.#keep(node, new Set());
        for (const item of items) set.add(this.read(item, depth));
        return set;
      }
      case "map": {
        const map = this.#keep(node, new Map());
        for (let at = 0; at < items.length; at += 2)
          map.set(this.read(items[at], depth), this.read(items[at + 1], depth));
        return map;
      }
      case "error":
        return this.#readError(node, text(items[0]), new Set(list(items[1])), depth);
      case "instance":
        return this.#readInstance(node, typeAt(this.#types?.classes, items[0]).prototype, list(items[1]), depth);
      case "custom":
        return this.#keep(node, typeAt(this.#types?.customs, items[0]).deserialize(this.read(items[1], depth)));
      case "constant":
        return this.#keep(node, typeAt(this.#types?.constants, items[0]));
      case "signal":
        if (!this.#types?.signal) throw new Error("it holds a signal");
        return this.#keep(node, this.#types.signal(number(items[0]), this.read(items[1], depth)));
      default:
        throw new Error("it has an unknown tag");
    }
  }

  #readItems(items: unknown[], depth: number): unknown[] {
    for (let index = 0; index < items.length; index++) {
      if ((items[index] as Tagged | null)?.$ === "hole") delete items[index];
      else items[index] = this.read(items[index], depth);
    }
    return items;
  }

  #readEntries<Target extends object>(target: Target, entries: unknown[], depth: number): Target {
    if (entries.length > 2 * MAX_OBJECT_KEYS) throw tooManyKeys();
    for (let at = 0; at < entries.length; at += 2)
      defineOwn(target, text(entries[at]), this.read(entries[at + 1], depth));
    return target;
  }

  #readError(node: Tagged, kind: string, enumerable: Set<unknown>, depth: number): Error {
    const type = Object.hasOwn(ERRORS, kind) ? ERRORS[kind as keyof typeof ERRORS] : Error;
    const error = this.#keep(node, Reflect.construct(Error, [], type) as Error);
    delete error.stack;
    this.#readEntries(error, list(node.props), depth);
    for (const key of HIDDEN_ERROR_KEYS) {
      if (Object.hasOwn(error, key) && !enumerable.has(key)) Object.defineProperty(error, key, { enumerable: false });
    }
    return error;
  }

  #readInstance(node: Tagged, prototype: object, hidden: unknown[], depth: number): object {
    const instance =
      prototype instanceof Error ? Object.setPrototypeOf(new Error(), prototype) : Object.create(prototype);
    delete instance.stack;
    this.#readEntries(this.#keep(node, instance), list(node.props), depth);
    for (const key of hidden) {
      if (Object.hasOwn(instance, text(key))) Object.defineProperty(instance, text(key), { enumerable: false });
    }
    return instance;
  }

  #readRegExp([source, flags, lastIndex]: unknown[]): RegExp {
    this.#patternLength += text(source).length;
    if (this.#patternLength > MAX_PATTERN_LENGTH) {
      throw new SandboxError(
        "LIMIT_EXCEEDED",
        `A value arrived with over ${MAX_PATTERN_LENGTH} characters of regular expressions. Send them as strings.`,
      );
    }
    return Object.assign(new RegExp(text(source), text(flags)), { lastIndex: number(lastIndex) });
  }

  #readBytes([kind, offset, length]: unknown[]): object {
    const end = this.#blobOffset + number(length);
    if (offset !== this.#blobOffset || !Number.isInteger(end) || end < this.#blobOffset || end > this.#blobs.length) {
      throw new Error("its bytes are out of place");
    }
    const bytes = this.#blobs.subarray(this.#blobOffset, end);
    this.#blobOffset = end;
    if (kind === "Buffer") return bytes.length < COPY_BELOW_BYTES ? Buffer.from(bytes) : bytes;
    const { buffer } = new Uint8Array(bytes);
    if (kind === "ArrayBuffer") return buffer;
    if (kind === FLOAT16) return Reflect.construct(newerGlobal(FLOAT16) as typeof Float32Array, [buffer]);
    if (!Object.hasOwn(VIEWS, text(kind))) throw new Error("its bytes are of an unknown kind");
    return Reflect.construct(VIEWS[kind as keyof typeof VIEWS], [buffer]);
  }

  #keep<Value>(node: Tagged, value: Value): Value {
    if (node.id !== undefined) this.#shared.set(number(node.id), value);
    return value;
  }
}

function typeAt<Type>(types: Type[] | undefined, index: unknown): Type {
  const type = types?.[number(index)];
  if (type === undefined) throw new Error("it has a type that was not sent");
  return type;
}

function readTemporal([kind, iso]: unknown[]): unknown {
  if (!TEMPORAL_KINDS.includes(text(kind))) throw new Error("it has an unknown kind of Temporal value");
  return Reflect.get(newerGlobal("Temporal"), text(kind)).from(text(iso));
}

function newerGlobal(name: string): object {
  const value: object | undefined = Reflect.get(globalThis, name);
  if (value) return value;
  throw new SandboxError(
    "NOT_SERIALIZABLE",
    `A ${name} value arrived in Node ${process.versions.node}, which has no ${name}. ` +
      `Use a newer Node at both ends, or send it as ${name === FLOAT16 ? "a Float32Array" : "a string"}.`,
  );
}

function text(value: unknown): string {
  if (typeof value !== "string") throw new Error("a string is missing");
  return value;
}

function number(value: unknown): number {
  if (typeof value !== "number") throw new Error("a number is missing");
  return value;
}

function list(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw new Error("a list is missing");
  return value;
}
