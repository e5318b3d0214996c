// Decides which classes' instances may be arguments and results: those whose whole state is in their own properties.
import { cached } from "../../common/lru.js";
import { Unserializable } from "../../protocol/values/survey.js";
import { provenanceOf } from "./closure.js";
import { inspecting } from "./inspector.js";
import { checkInstance, isOwnClass, ownerOf } from "./instances.js";
import { knownValue } from "./known-values.js";
import { ParsedFunction, privateNameOf } from "./parsed-function.js";
import { privateMemberError } from "./partial-copy.js";

const ownPrototypes = new WeakMap<object, boolean>();
const refusals = new WeakMap<object, string | null>();

/** Whether the user wrote this prototype's class, and not Node or a package. */
export function isUsersPrototype(prototype: object): boolean {
  return cached(ownPrototypes, prototype, () => inspecting(() => isOwnClass(prototype)));
}

/** Why instances with this prototype cannot be sent, as the end of a sentence about one. Null if they can. */
export function whyNotPortable(prototype: object): string | null {
  return cached(refusals, prototype, () => {
    try {
      inspecting(() => checkPrototype(prototype));
      return null;
    } catch (error) {
      if (error instanceof Unserializable) return error.reason;
      throw error;
    }
  });
}

function checkPrototype(prototype: object): void {
  checkInstance(prototype instanceof Error ? Object.setPrototypeOf(new Error(), prototype) : Object.create(prototype));
  // Resolving the call's promise with one would run its `then` on the host, with the guest's data.
  if ("then" in prototype) throw new Unserializable("has a then method, as a Promise does. Await it first.");
  for (let each = prototype; each; each = Object.getPrototypeOf(each)) {
    const type = ownerOf(each);
    if (!type || knownValue(type) || provenanceOf(type).kind !== "code") continue;
    for (const [name, { privateStore }] of ParsedFunction.of(type).variables) {
      if (privateStore) throw privateMemberError([privateNameOf(name)], "has");
    }
  }
}

/** The instances that a class holds in its own static fields, as one that stands for an enum does. */
export function staticInstancesOf(prototype: object): object[] {
  const statics = Object.values(Object.getOwnPropertyDescriptors(ownerOf(prototype) ?? {}));
  return statics.flatMap(({ value }) => (Object.prototype.isPrototypeOf.call(prototype, value) ? [value] : []));
}
