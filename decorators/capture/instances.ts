// Decides whether an object that is not plain data can be rebuilt in the guest.

import { types } from "node:util";
import { cached } from "../../common/lru.js";
import type { Shell } from "../../protocol/code.js";
import { classNameOf } from "../../protocol/values/shapes.js";
import { Unserializable } from "../../protocol/values/survey.js";
import { withAccessors } from "./accessors.js";
import { provenanceOf } from "./closure.js";
import { knownValue, lazyGlobal } from "./known-values.js";
import { textOf } from "./parsed-function.js";
import { privateMemberError, refuseComputer } from "./partial-copy.js";
import { parse } from "./syntax.js";
import { isSchema } from "./zod.js";

const privateMembers = new WeakMap<object, string[]>();

/** Whether the codec would mistake this object for plain data. */
export function isNotData(value: object): boolean {
  if (withAccessors.has(value) || knownValue(value)) return true;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) return false;
  if (Object.hasOwn(value, "constructor") && ownerOf(value)) return true;
  // The codec keeps only an error's built-in class.
  if (prototype !== Object.prototype) return types.isNativeError(value) && isOwnClass(prototype);
  if (isModule(value)) return false;
  return types.isProxy(value) || Reflect.ownKeys(value).length !== Object.keys(value).length || isSchema(value);
}

export function isModule(value: object): boolean {
  return Object.hasOwn(value, "__esModule") || (Symbol.toStringTag in value && value[Symbol.toStringTag] === "Module");
}

export function isOwnClass(prototype: object | null): boolean {
  const type = prototype && ownerOf(prototype);
  const provenance = type && !knownValue(type) ? provenanceOf(type) : undefined;
  return provenance?.kind === "code" && !provenance.inPackage;
}

export function symbolShell(symbol: symbol): Shell {
  const name = symbol.description?.replace(/^Symbol\./, "") ?? "";
  if (Reflect.get(Symbol, name) === symbol) return { kind: "global", path: ["Symbol", name] };
  return { kind: "symbol", description: symbol.description, registered: Symbol.keyFor(symbol) !== undefined };
}

/** For a built-in object that its settings describe in full, returns how the guest can construct an equal one. */
export function recipeFor(value: object): Shell | undefined {
  const name = classNameOf(value);
  const made = (path: string[], ...args: unknown[]): Shell => ({ kind: "new", path, args });
  if (name === "Crypto") return lazyGlobal(value, "crypto");
  if (value.constructor === Reflect.get(Intl, name) && "resolvedOptions" in value) {
    const { locale, ...options } = (value as Intl.Collator).resolvedOptions();
    return made(["Intl", name], locale, options);
  }
  if (name === "TextEncoder" && value instanceof TextEncoder) return made([name]);
  if (name === "URLSearchParams" && value instanceof URLSearchParams) return made([name], String(value));
  if (name !== "TextDecoder" || !(value instanceof TextDecoder)) return undefined;
  return made([name], value.encoding, { fatal: value.fatal, ignoreBOM: value.ignoreBOM });
}

/** Refuses an instance whose state is not all in its properties. */
export function checkInstance(value: object): void {
  if (types.isPromise(value)) throw new Unserializable("is a Promise, which cannot be sent. Await it first.");
  refuseComputer(value);
  if (types.isProxy(value)) {
    throw new Unserializable(
      "is a Proxy, whose traps cannot be sent. Read its properties by name, copy it to a plain object, " +
        "or make it in the computer with perWorker(() => …).",
    );
  }
  if (types.isWeakMap(value) || types.isWeakSet(value)) {
    throw new Unserializable(
      `is a ${classNameOf(value)}, which cannot be read. (Compilers keep #private fields in these.) ` +
        "For a cache, make it in the computer with perWorker(() => …).",
    );
  }
  for (let prototype = Object.getPrototypeOf(value); prototype; prototype = Object.getPrototypeOf(prototype)) {
    if (Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object") return;
    const type = ownerOf(prototype);
    if (type && types.isNativeError(value) && knownValue(type)) return;
    const provenance = type && !knownValue(type) ? provenanceOf(type) : undefined;
    const isCode = provenance?.kind === "code" || (provenance?.kind === "known" && provenance.shell.kind === "import");
    if (type ? !isCode : Object.hasOwn(prototype, Symbol.toStringTag)) {
      throw new Unserializable(
        `is an instance of ${classNameOf(value)}, whose state lives in the host's process and cannot be sent. ` +
          "Create it inside the function or with perWorker(() => …), or reach it through a callback().",
      );
    }
    const names = type ? privateMembersOf(type) : [];
    if (names.length > 0) throw privateMemberError(names, "has");
  }
}

/** The class whose `prototype` this is. */
export function ownerOf(prototype: object): object | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
  return typeof type === "function" && type.prototype === prototype ? type : undefined;
}

function privateMembersOf(type: object): string[] {
  return cached(privateMembers, type, () => {
    const text = textOf(type);
    const [, , definition] = text.startsWith("class") && text.includes("#") ? parse(`(${text})`, "module").nodes : [];
    return (definition?.type === "ClassExpression" ? definition.body.body : []).flatMap((member) =>
      member.type !== "StaticBlock" && !member.static && member.key.type === "PrivateIdentifier"
        ? [`#${member.key.name}`]
        : [],
    );
  });
}
