import { SandboxError } from "../common/errors.js";
import type { Language } from "../protocol/messages.js";
import { encodeValue } from "../protocol/values/encode.js";
import { isError } from "../protocol/values/shapes.js";
import { Unserializable } from "../protocol/values/survey.js";
import { encodeThrown } from "../protocol/values/thrown.js";
import { type Converted, convert, type TypeTable } from "../protocol/values/types.js";
import { type HostFunction, isCallback, Kwargs } from "./arguments.js";
import { Capture } from "./capture/capture.js";
import { isUsersPrototype, staticInstancesOf, whyNotPortable } from "./capture/classes.js";
import { packageImports } from "./capture/imports.js";
import { inspecting } from "./capture/inspector.js";
import type { CallOptions } from "./options.js";
import type { Carried } from "./program.js";
import { registeredTypes } from "./transformer.js";

export interface EncodedArguments extends Carried {
  args: Buffer;
  /** By their indexes among the callbacks. */
  signals: Map<number, AbortSignal> | undefined;
  keywords: true | undefined;
}

const PACKAGE_INSTANCE = "For a package's class, register it with superjson and pass the option transformer.";
const UNCAPTURED_INSTANCE = "With capture: false, its class is not sent.";

export function encodeArguments(
  given: unknown[],
  language: Language,
  { transformer, capture }: CallOptions,
): EncodedArguments {
  const forPython = language === "python";
  if (forPython && transformer) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "A Python function cannot run a transformer's types. Leave the option out.",
    );
  }
  const last = given.at(-1);
  const keywords = forPython && last instanceof Kwargs ? true : undefined;
  const callbacks: HostFunction[] = [];
  let types = transformer && registeredTypes(transformer);
  let signals: EncodedArguments["signals"];

  const convertSignal = (signal: AbortSignal): Converted => {
    const index = callbacks.push(() => {}) - 1;
    signals ??= new Map();
    signals.set(index, signal);
    return {
      tag: "signal",
      index,
      data: signal.aborted ? encodeThrown(signal.reason, { forPython, stacks: false }) : null,
    };
  };
  const convertOther = (value: object | symbol): Converted | undefined => {
    if (value instanceof Kwargs) {
      throw new SandboxError("INVALID_ARGUMENT", "kwargs() works only as the last argument of a Python function.");
    }
    if (value instanceof AbortSignal) return convertSignal(value);
    const known = types && convert(value, types);
    if (known || forPython || capture === false) return known;
    const prototype = portablePrototypeOf(value);
    if (!prototype) return undefined;
    types ??= { classes: [], customs: [], constants: [] } satisfies TypeTable;
    types.classes.push({ prototype });
    types.constants.push(...staticInstancesOf(prototype));
    return convert(value, types);
  };
  const args = encodeValue(keywords ? given.with(-1, (last as Kwargs).values) : given, "args", {
    forPython,
    foreign: (value) => (isCallback(value) ? callbacks.push(value) - 1 : undefined),
    convert: convertOther,
    convertsData: Boolean(types?.customs.length),
    instanceAdvice: forPython ? undefined : capture === false ? UNCAPTURED_INSTANCE : PACKAGE_INSTANCE,
  });
  return { args, callbacks, signals, types, keywords };
}

/** For an instance of the user's own class. One that would lose state is refused, but an error is sent without its class. */
function portablePrototypeOf(value: object | symbol): object | undefined {
  const prototype: object | null = typeof value === "object" ? Object.getPrototypeOf(value) : null;
  if (!prototype || !isUsersPrototype(prototype)) return undefined;
  const refusal = whyNotPortable(prototype);
  if (isError(value)) return !refusal && needsNoPackage(prototype) ? prototype : undefined;
  if (refusal) throw new Unserializable(refusal);
  return prototype;
}

/** Whether the class can be sent, and can load in any environment. */
function needsNoPackage(prototype: object): boolean {
  const capture = new Capture("", {});
  try {
    return inspecting(() => {
      capture.add(prototype, "");
      return !packageImports(capture.units, capture.imports);
    });
  } catch (error) {
    if (error instanceof Unserializable) return false;
    throw error;
  }
}
