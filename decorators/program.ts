import { createRequire } from "node:module";
import type { Call } from "../host/index.js";
import type { NodeCode, PythonCode } from "../protocol/code.js";
import type { Language } from "../protocol/messages.js";
import type { TypeTable } from "../protocol/values/types.js";
import type { HostFunction } from "./arguments.js";
import type { CallOptions } from "./options.js";
import type { Signature } from "./parameters.js";
import type { Explanation } from "./types.js";

export interface Code {
  hash: string;
  bytes: Buffer;
}

/** A function's code and captured values, encoded for one call. */
export interface Packed {
  code: Code;
  captured?: Buffer;
  /** The captured functions that stay on the host. They follow the arguments' callbacks. */
  callbacks?: HostFunction[];
  /** The npm packages of the captured sandboxed functions that run in the same worker. */
  npm?: string[];
  imports?: Call["imports"];
  /** The types that were carried, then the classes that were captured. */
  types?: TypeTable;
  amend?: Call["amend"];
}

/** What a call's arguments and options add to it. */
export interface Carried {
  callbacks: HostFunction[];
  /** Their code is sent with the function's. */
  types: TypeTable | undefined;
}

/** A function in the form that a call sends. `self` is the `this` of a decorated method. */
export interface Program {
  language: Language;
  name: string;
  signature(): Signature;
  pack(self: unknown, options: CallOptions, carried: Carried): Packed;
  explain(self: unknown, options: CallOptions): Omit<Explanation, "arguments">;
}

/** Loads a module when it is first needed, and not when `sandcall` is imported. */
export const requireLater: NodeJS.Require = createRequire(import.meta.url);

export function toCode(code: NodeCode | PythonCode): Code {
  const bytes = Buffer.from(JSON.stringify(code));
  return { hash: shortHash(bytes), bytes };
}

export function shortHash(content: Buffer | string): string {
  const { createHash }: typeof import("node:crypto") = requireLater("node:crypto");
  return createHash("sha256").update(content).digest("hex").slice(0, 24);
}
