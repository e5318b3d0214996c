import { MAX_VALUE_BYTES } from "../limits.js";
import { ERRORS, Mode, type Tagged, VALUE_PREFIX_BYTES } from "./format.js";
import { classNameOf, errorKeys, namedKeys, shapeOf, temporalKindOf } from "./shapes.js";
import { hasNamedKeys, isPlainNumber, Survey, type SurveyOptions, tooLarge, Unserializable } from "./survey.js";
import type { Converted } from "./types.js";

/** Serialises `value`. If a part cannot be serialised, the error gives its path, starting from the name `root`. */
export function encodeValue(value: unknown, root: string, options: SurveyOptions = {}): Buffer {
  try {
    const survey = new Survey(options);
    survey.visit(value, 0);
    return encodeSurveyed(value, survey);
  } catch (error) {
    throw error instanceof Unserializable ? error.toError(root) : error;
  }
}

/** The second pass, for a value whose every part `survey` has visited. May throw an `Unserializable`. */
export function encodeSurveyed(value: unknown, survey: Survey): Buffer {
  const tagger = survey.plain ? undefined : new Tagger(survey);
  const json = stringify(tagger ? tagger.tag(value) : value);
  const jsonBytes = Buffer.byteLength(json);
  const size = VALUE_PREFIX_BYTES + jsonBytes + (tagger?.blobBytes ?? 0);
  if (size > MAX_VALUE_BYTES) throw tooLarge();
  const bytes = Buffer.allocUnsafe(size);
  bytes[0] = tagger ? Mode.tagged : Mode.plain;
  bytes.writeUInt32LE(jsonBytes, 1);
  let offset = VALUE_PREFIX_BYTES + bytes.write(json, VALUE_PREFIX_BYTES);
  for (const blob of tagger?.blobs ?? []) {
    bytes.set(blob, offset);
    offset += blob.length;
  }
  return bytes;
}

function stringify(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw error instanceof RangeError ? tooLarge() : error;
  }
}

class Tagger {
  readonly blobs: Uint8Array[] = [];
  blobBytes = 0;
  readonly #survey: Survey;
  readonly #ids = new Map<object, number>();

  constructor(survey: Survey) {
    this.#survey = survey;
  }

  tag(value: unknown): unknown {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (value === undefined) return { $: "undefined" };
    if (typeof value === "bigint") return { $: "bigint", v: value.toString(16) };
    if (typeof value === "number") {
      return isPlainNumber(value) ? value : { $: "number", v: Object.is(value, -0) ? "-0" : String(value) };
    }
    const object = value as object;
    const foreign = this.#survey.foreign?.get(object);
    if (foreign !== undefined) return { $: "foreign", v: foreign };
    if (!this.#survey.shared?.has(object)) return this.#tagObject(object, undefined);
    const id = this.#ids.get(object);
    if (id !== undefined) return { $: "ref", v: id };
    this.#ids.set(object, this.#ids.size);
    return this.#tagObject(object, this.#ids.size - 1);
  }

  #tagObject(value: object, id: number | undefined): unknown {
    const converted = this.#survey.converted?.get(value);
    if (converted) return this.#tagConverted(value, converted, id);
    const shape = shapeOf(value);
    switch (shape) {
      case "object":
      case "bare": {
        const keys = Object.keys(value);
        if (shape === "bare" || id !== undefined || keys.includes("$") || keys.includes("__proto__")) {
          return { $: shape, id, v: this.#entries(value, keys) };
        }
        const copy: Record<string, unknown> = {};
        for (const key of keys) copy[key] = this.tag((value as Record<string, unknown>)[key]);
        return copy;
      }
      case "array": {
        const array = value as unknown[];
        const items: unknown[] = [];
        for (let index = 0; index < array.length; index++) items.push(index in array ? this.tag(array[index]) : HOLE);
        if (hasNamedKeys(array)) return { $: shape, id, v: items, props: this.#entries(array, namedKeys(array)) };
        return id === undefined ? items : { $: shape, id, v: items };
      }
      case "map":
      case "set": {
        const items: unknown[] = [];
        for (const [key, item] of (value as Map<unknown, unknown>).entries()) {
          items.push(this.tag(key));
          if (shape === "map") items.push(this.tag(item));
        }
        return { $: shape, id, v: items };
      }
      case "date":
        return { $: shape, id, v: (value as Date).getTime() };
      case "regexp":
        return { $: shape, id, v: [(value as RegExp).source, (value as RegExp).flags, (value as RegExp).lastIndex] };
      case "url":
        return { $: shape, id, v: (value as URL).href };
      case "temporal":
        return { $: shape, id, v: [temporalKindOf(value), String(value)] };
      case "bytes":
        return { $: shape, id, v: this.#addBlob(value as ArrayBuffer | ArrayBufferView) };
      case "error": {
        const kind = Object.entries(ERRORS).find(([, type]) => value instanceof type)?.[0] ?? (value as Error).name;
        const v = [String(kind), Object.keys(value)];
        return { $: shape, id, v, props: this.#entries(value, errorKeys(value as Error)) };
      }
      default:
        throw new Unserializable(
          "changed while it was being encoded. A getter in it returns a new kind of value each time.",
        );
    }
  }

  #tagConverted(value: object, converted: Converted, id: number | undefined): Tagged {
    const { tag, index } = converted;
    if (converted.tag !== "instance") return { $: tag, id, v: [index, this.tag(converted.data)] };
    const hidden = converted.keys.filter((key) => !Object.prototype.propertyIsEnumerable.call(value, key));
    return { $: tag, id, v: [index, hidden], props: this.#entries(value, converted.keys) };
  }

  #entries(value: object, keys: string[]): unknown[] {
    const entries: unknown[] = [];
    for (const key of keys) entries.push(key, this.tag((value as Record<string, unknown>)[key]));
    return entries;
  }

  #addBlob(value: ArrayBuffer | ArrayBufferView): [kind: string, offset: number, length: number] {
    const blob = ArrayBuffer.isView(value)
      ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
      : new Uint8Array(value);
    this.blobs.push(blob);
    this.blobBytes += blob.length;
    return [classNameOf(value), this.blobBytes - blob.length, blob.length];
  }
}

const HOLE: Tagged = { $: "hole" };
