import { inspect } from "node:util";
import { SandboxError } from "../../common/errors.js";
import { MAX_ERROR_TEXT_LENGTH } from "../limits.js";
import { decodeValue } from "./decode.js";
import { encodeValue } from "./encode.js";
import { defineOwn } from "./format.js";
import { errorKeys, isError } from "./shapes.js";

/** What a function threw, as data. It also has the error's own fields, such as `code`. */
export interface RemoteErrorInfo {
  name: string;
  message: string;
  /** A Node stack or a Python traceback. Empty if what was thrown was not an error. */
  stack: string;
  /** Another `RemoteErrorInfo` if the cause was an error, else the cause itself. */
  cause?: unknown;
  /** The members of an AggregateError or an ExceptionGroup. */
  errors?: unknown;
  /** What was thrown, if it was not an error. */
  value?: unknown;
  [field: string]: unknown;
}

const MAX_CAUSE_DEPTH = 16;

/**
 * A field that cannot be serialised is replaced by its printed form, so that the error itself always arrives.
 * The host leaves stacks out, since they would tell the guest about the host's files.
 */
export function encodeThrown(thrown: unknown, { forPython = false, stacks = true } = {}): Buffer {
  const sendable = (value: unknown): unknown => {
    try {
      encodeValue([[value]], "", { forPython });
      return value;
    } catch {
      return inspect(value, { depth: 1, maxStringLength: 1000, maxArrayLength: 20 });
    }
  };
  const describe = (value: unknown, outer: unknown[]): unknown => {
    if (!isError(value)) return sendable(value);
    if (outer.includes(value) || outer.length > MAX_CAUSE_DEPTH) return String(value);
    const info = {};
    for (const key of errorKeys(value)) {
      const field = fieldOf(value, key);
      const inner = (item: unknown): unknown => describe(item, [...outer, value]);
      defineOwn(info, key, key === "errors" && Array.isArray(field) ? field.map(inner) : inner(field));
    }
    return {
      ...info,
      name: String(value.name),
      message: String(value.message),
      stack: stacks ? String(value.stack ?? "") : "",
    };
  };
  const info = isError(thrown)
    ? describe(thrown, [])
    : {
        name: "Error",
        message: typeof thrown === "string" ? thrown : inspect(thrown),
        stack: "",
        value: sendable(thrown),
      };
  return encodeValue(info, "the thrown error", { forPython });
}

function fieldOf(error: Error, key: string): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return "(its getter threw)";
  }
}

export function decodeThrown(bytes: Buffer): RemoteErrorInfo {
  const info = decodeValue(bytes) as Partial<RemoteErrorInfo> | null;
  if (typeof info?.name !== "string" || typeof info.message !== "string" || typeof info.stack !== "string") {
    throw new SandboxError("NOT_SERIALIZABLE", "A malformed error arrived: it lacks a name, a message or a stack.");
  }
  const errors = new Set([info]);
  for (const error of errors) {
    for (const key of ["name", "message", "stack"] as const) {
      const text = error[key];
      if (typeof text === "string" && text.length > MAX_ERROR_TEXT_LENGTH) defineOwn(error, key, clip(text));
    }
    for (const inner of [error.cause, ...(Array.isArray(error.errors) ? error.errors : [])]) {
      if (typeof inner?.stack === "string") errors.add(inner);
    }
  }
  return info as RemoteErrorInfo;
}

/** Keeps both ends, since a Node stack has its frames last, and a traceback has them first. */
function clip(text: string): string {
  const half = MAX_ERROR_TEXT_LENGTH / 2;
  return `${text.slice(0, half)}[${text.length - 2 * half} characters left out]${text.slice(-half)}`;
}
