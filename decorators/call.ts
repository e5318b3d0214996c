import { SandboxError } from "../common/errors.js";
import { type Call, mergeNpm } from "../host/index.js";
import { Kwargs } from "./arguments.js";
import { type EncodedArguments, encodeArguments } from "./encode-arguments.js";
import type { CallOptions } from "./options.js";
import { readableArguments } from "./parameters.js";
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
  const { program, options } = target;
  const { parameters, rest, fallback } = program.signature();
  const last = given.at(-1);
  // Keywords are not positional. A JavaScript function gets them too, so that it refuses them.
  const readable =
    last instanceof Kwargs
      ? [...readableArguments(given.slice(0, -1), parameters, rest), last]
      : readableArguments(given, parameters, rest);
  try {
    return assemble(target, self, readable, encodeArguments(readable, program.language, options), caller);
  } catch (error) {
    if (!fallback || !isRefusal(error)) throw error;
    // Send less: of an argument that cannot travel, only the fields that are read; of an error, not its class.
    const encode = (args: unknown[]): EncodedArguments => encodeArguments(args, program.language, options, false);
    const fewer = readable.map((arg, index) =>
      succeeds(() => encode([arg])) ? arg : readableArguments([arg], [fallback[index] ?? "all"], false)[0],
    );
    return assemble(target, self, fewer, encode(fewer), caller);
  }
}

function assemble(target: Target, self: unknown, given: unknown[], encoded: EncodedArguments, caller: Error): Call {
  const { env, program, options } = target;
  const { language, name } = program;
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
