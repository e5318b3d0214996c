import { SandboxError } from "../common/errors.js";
import { type Call, mergeNpm } from "../host/index.js";
import { Kwargs } from "./arguments.js";
import { encodeArguments } from "./encode-arguments.js";
import type { CallOptions } from "./options.js";
import { readableArguments, readablePart } from "./parameters.js";
import type { Program } from "./program.js";

/** A function, where it runs, and how. */
export interface Target {
  env: string;
  program: Program;
  options: CallOptions;
  /** The user's function, unless it is Python. */
  fn?: object;
  isMethod?: boolean;
}

/** Encodes synchronously, so that the guest gets the values as they were when the call was made. */
export function encodeCall(target: Target, self: unknown, given: unknown[], caller: Error): Call {
  const { parameters, rest, fallback } = target.program.signature();
  const last = given.at(-1);
  // Keywords are not positional. A JavaScript function gets them too, so that it refuses them.
  const readable =
    last instanceof Kwargs
      ? [...readableArguments(given.slice(0, -1), parameters, rest), last]
      : readableArguments(given, parameters, rest);
  const encode = (args: unknown[]): Call => assemble(target, self, args, caller);
  try {
    return encode(readable);
  } catch (error) {
    if (!fallback || !isRefusal(error)) throw error;
    // Of an argument that cannot travel whole, send only the fields that are read.
    const fewer = readable.map((arg, index) => {
      const fields = fallback[index] ?? "all";
      return fields === "all" || succeeds(() => encode([arg])) ? arg : readablePart(arg, fields);
    });
    if (fewer.every((arg, index) => Object.is(arg, readable[index]))) throw error;
    return encode(fewer);
  }
}

function assemble(target: Target, self: unknown, given: unknown[], caller: Error): Call {
  const { env, program, options } = target;
  const { language, name } = program;
  const encoded = encodeArguments(given, language, options);
  const { args, callbacks, signals, keywords } = encoded;
  const {
    code,
    captured,
    amend,
    npm,
    imports,
    types,
    callbacks: capturedCallbacks,
  } = program.pack(self, options, encoded);
  return {
    env,
    language,
    code,
    captured,
    args,
    callbacks: capturedCallbacks?.length ? [...callbacks, ...capturedCallbacks] : callbacks,
    signals,
    types,
    keywords,
    amend,
    imports,
    options: npm?.length ? { ...options, npm: mergeNpm(options.npm, npm) } : options,
    self,
    action: { name, args: given },
    caller,
  };
}

function isRefusal(error: unknown): boolean {
  return error instanceof SandboxError && error.code === "NOT_SERIALIZABLE";
}

function succeeds(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch (error) {
    if (isRefusal(error)) return false;
    throw error;
  }
}
