import { types } from "node:util";

const MAX_TEXT = 16_000;
const MAX_ITEMS = 100;
const MAX_DEPTH = 8;
/** The approximate limit, in characters, for one value and everything in it. */
const MAX_TOTAL = 64_000;
const BYTES_SHOWN = 16;

/** Keeps both ends, because the outcome of a long output is usually at its end. */
export function truncate(text: string, max = MAX_TEXT): string {
  if (text.length <= max) return text;
  const half = Math.floor(max / 2);
  return `${text.slice(0, half)}[… ${text.length - 2 * half} characters left out …]${text.slice(-half)}`;
}

/** Returns a size-limited copy of any value, which JSON can hold. It runs none of the value's getters, and never throws. */
export function recordable(root: unknown): unknown {
  let remaining = MAX_TOTAL;
  const parents: object[] = [];

  function mapLimited<Item>(items: Iterable<Item>, count: number, each: (item: Item) => unknown): unknown[] {
    const kept: unknown[] = [];
    for (const item of items) {
      if (kept.length >= MAX_ITEMS || remaining <= 0) return [...kept, `[… ${count - kept.length} more]`];
      kept.push(each(item));
    }
    return kept;
  }

  function fields(value: object): object {
    const keys = Object.keys(value);
    const entries = mapLimited(keys, keys.length, (key) => {
      const field = Object.getOwnPropertyDescriptor(value, key);
      return [copy(truncate(key, 200)), field?.get ? "[getter]" : copy(field?.value)];
    });
    return Object.fromEntries(entries.map((entry) => (Array.isArray(entry) ? entry : ["…", entry])));
  }

  function contents(value: object): unknown {
    if (types.isAnyArrayBuffer(value)) return bytes(new Uint8Array(value));
    if (types.isUint8Array(value)) return bytes(value);
    if (types.isTypedArray(value) || Array.isArray(value)) return mapLimited<unknown>(value, value.length, copy);
    if (types.isMap(value)) return { Map: mapLimited(value, value.size, copy) };
    if (types.isSet(value)) return { Set: mapLimited(value, value.size, copy) };
    if (types.isDate(value)) return value.toJSON() ?? "Invalid Date";
    if (types.isRegExp(value) || value instanceof URL) return copy(String(value));
    if (types.isNativeError(value)) return { name: copy(value.name), message: copy(value.message), ...fields(value) };
    if (value instanceof process.getBuiltinModule("node:stream").Stream) return "[stream]";
    return fields(value);
  }

  function copy(value: unknown): unknown {
    remaining -= 16;
    if (typeof value === "string") {
      const text = truncate(value, Math.max(200, Math.min(MAX_TEXT, remaining)));
      remaining -= text.length;
      return text;
    }
    if (typeof value === "bigint") return copy(`${value}n`);
    if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
    if (typeof value === "function") return "[function]";
    if (typeof value === "symbol") return copy(String(value));
    if (typeof value !== "object" || value === null) return value;
    if (parents.includes(value)) return "[circular]";
    if (parents.length >= MAX_DEPTH) return "[nested too deep]";
    parents.push(value);
    try {
      return contents(value);
    } catch {
      return "[unreadable]";
    } finally {
      parents.pop();
    }
  }

  return copy(root);
}

function bytes(value: Uint8Array): string {
  const start = Buffer.from(value.subarray(0, BYTES_SHOWN)).toString("hex");
  return `[${value.length} bytes${start && `: ${start}`}${value.length > BYTES_SHOWN ? "…" : ""}]`;
}
