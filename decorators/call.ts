import { type Call, mergeNpm } from "../host/index.js";
import { encodeArguments } from "./arguments.js";
import type { CallOptions } from "./options.js";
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
  const { env, program, options } = target;
  const { language, name } = program;
  const { code, captured, amend, npm, imports, callbacks: capturedCallbacks } = program.pack(self, options);
  const { args, callbacks, keywords } = encodeArguments(given, language, capturedCallbacks);
  return {
    env,
    language,
    code,
    captured,
    args,
    callbacks,
    keywords,
    amend,
    imports,
    options: npm?.length ? { ...options, npm: mergeNpm(options.npm, npm) } : options,
    self,
    action: { name, args: given },
    caller,
  };
}
