// Copies just the part of a value that a function uses, so that the rest is never sent.
import { types } from "node:util";
import { messageOf } from "../../common/errors.js";
import { Computer } from "../../host/index.js";
import { defineOwn } from "../../protocol/values/format.js";
import { pathStep } from "../../protocol/values/shapes.js";
import { Unserializable, withStep } from "../../protocol/values/survey.js";
import { perWorkerFactories } from "../per-worker.js";
import { withAccessors } from "./accessors.js";
import { provenanceOf } from "./closure.js";
import { knownValue } from "./known-values.js";
import { ParsedFunction, textOf } from "./parsed-function.js";
import type { Usage } from "./usage.js";
import { unwrap } from "./wrappers.js";
import { isSchema } from "./zod.js";

/** A function, with the context that it gets from the object that holds it. */
export class Member {
  constructor(
    readonly fn: object,
    /** `self`: an arrow function's `this`. `receiver`: the host's object that a wrapped method is called on. */
    readonly context: { self?: unknown; super?: unknown; receiver?: unknown },
  ) {}
}

const MAX_DEPTH = 100;

interface Found {
  holder: object;
  descriptor: PropertyDescriptor;
}

/** Returns a copy with only the parts that `usages` name, or `value` itself if it is needed whole. */
export function usedPartOf(value: unknown, usages: Usage[], outer: unknown[] = []): unknown {
  if (Object(value) !== value || usages.some(({ whole }) => whole)) return value;
  const subject = value as object;
  if (typeof subject === "function" && usages.some(({ typed, keys }) => typed || keys.size === 0)) return value;
  if (isSchema(subject)) return value;
  // Their `compare` and `format` are native functions, which only the guest's own instance can give.
  if (
    subject instanceof Intl.Collator ||
    subject instanceof Intl.NumberFormat ||
    subject instanceof Intl.DateTimeFormat
  )
    return value;
  if (knownValue(subject) || types.isRegExp(subject) || outer.includes(subject) || outer.length > MAX_DEPTH)
    return value;
  return new PartialCopy(subject, usages).build(outer) ?? value;
}

/** Returns what to send for a method call: the method with its `super`, and the part of `self` that it uses. */
export function methodWithReceiver(fn: object, self: unknown): { entry: unknown; self: unknown } {
  if (Object(self) !== self) return { entry: fn, self };
  const copy = new PartialCopy(self as object, []);
  const holder = chainOf(self as object).find((each) =>
    Object.values(Object.getOwnPropertyDescriptors(each)).some(
      ({ value }) => typeof value === "function" && unwrap(value) === fn,
    ),
  );
  const entry = copy.method(fn, holder);
  try {
    const built = copy.build([]);
    return built ? { entry, self: built } : { entry: withContext(fn, holder, self), self };
  } catch (error) {
    throw withStep(error, " → this");
  }
}

/** For a function on an object that is sent whole: attaches the `super` or `this` that it needs, if any. */
export function withContext(fn: unknown, holder: object | undefined, self: unknown): unknown {
  const parsed = typeof fn === "function" && holder ? parseUsersFunction(unwrap(fn)) : undefined;
  if (!parsed || !holder) return fn;
  if (parsed.superUsage) return new Member(fn as object, { super: Object.getPrototypeOf(holder) });
  return parsed.isArrow && parsed.thisUsage && isField(parsed, holder) ? new Member(fn as object, { self }) : fn;
}

export function privateMemberError(names: Iterable<string>, verb = "uses"): Unserializable {
  return new Unserializable(
    `${verb} the #private member ${[...names].join(", ")}, which cannot be read from outside its class. ` +
      "Make it an ordinary property, pass its value as an argument, or make the object in the computer with perWorker(() => …).",
  );
}

export function refuseComputer(value: object): void {
  if (!(value instanceof Computer)) return;
  throw new Unserializable(
    "belongs to a Computer, which stays on the host. The function already runs inside one: use node:fs or " +
      "node:child_process there, or reach the Computer through a callback().",
  );
}

/** Collects the keys of one object that are used, directly or by the methods that are called on it. */
class PartialCopy {
  readonly #subject: object;
  readonly #copy: object = {};
  readonly #usages: Set<Usage>;
  #whole = false;

  constructor(subject: object, usages: Usage[]) {
    this.#subject = subject;
    this.#usages = new Set(usages);
  }

  /** Returns undefined if the subject turns out to be needed whole. */
  build(outer: unknown[]): object | undefined {
    const data = new Map<string, Usage[]>();
    const methods = new Set<string>();
    // A method adds its own use of `this` to the set while this loop runs.
    for (const { whole, keys } of this.#usages) {
      for (const [key, usage] of whole ? [] : keys) {
        if (methods.has(key)) continue;
        if (this.#addMethod(this.#copy, this.#subject, key, usage)) methods.add(key);
        else data.set(key, [...(data.get(key) ?? []), usage]);
      }
      if (whole || this.#whole) return undefined;
    }
    for (const [key, usages] of data) {
      try {
        const value = methods.has(key) ? undefined : read(this.#subject, key);
        if (value !== undefined) defineOwn(this.#copy, key, usedPartOf(value, usages, [...outer, this.#subject]));
      } catch (error) {
        throw withStep(error, pathStep(key));
      }
    }
    return this.#copy;
  }

  /** Notes that `fn` will run with the copy as `this`, and returns what to send for it. */
  method(fn: object, holder: object | undefined): unknown {
    refuseComputer(this.#subject);
    if (perWorkerFactories.has(fn)) return fn;
    const original = unwrap(fn);
    const parsed = parseUsersFunction(original);
    if (!parsed) {
      // Its use of `this` is unknown, so the whole object is sent. Members of a module or a record are assumed not to use it.
      this.#whole ||= holder !== this.#subject || !isRecord(this.#subject) || isInPackage(original);
      return fn;
    }
    if (parsed.privateNames.size > 0 && typeof this.#subject !== "function")
      throw privateMemberError(parsed.privateNames);
    this.#whole ||= parsed.privateNames.size > 0;
    if (parsed.isArrow && !(parsed.thisUsage && holder && isField(parsed, holder))) return fn;
    if (parsed.thisUsage) this.#usages.add(parsed.thisUsage);
    if (parsed.isArrow) return new Member(fn, { self: this.#copy });
    const parent: object | undefined = parsed.superUsage && holder && {};
    for (const [key, usage] of (parent && parsed.superUsage?.keys) ?? []) {
      this.#whole ||= !this.#addMethod(parent as object, Object.getPrototypeOf(holder), key, usage);
    }
    this.#whole ||= parsed.superUsage?.whole ?? false;
    return parent || original !== fn ? new Member(fn, { super: parent, receiver: this.#subject }) : fn;
  }

  /** Copies `key` if it is a method or a class's accessor. An object's own getter is read on the host, like data. */
  #addMethod(copy: object, from: object, key: string, usage: Usage): boolean {
    const found = lookUp(from, key);
    const { get, set } = found?.descriptor ?? {};
    try {
      if (found && found.holder !== this.#subject && get && parseUsersFunction(get)?.privateNames.size === 0) {
        const accessors = [get, set && usage.assigned ? set : undefined].map(
          (fn) => fn && this.method(fn, found.holder),
        );
        if (accessors.some((accessor) => accessor instanceof Member)) this.#whole = true;
        else
          Object.defineProperty(copy, key, {
            get,
            set: accessors[1] ? set : undefined,
            enumerable: true,
            configurable: true,
          });
        withAccessors.add(copy);
        return true;
      }
      const value = usage.called || (found && !get) ? read(from, key) : undefined;
      if (typeof value !== "function") return false;
      if (!usage.called && !(usage.whole && parseUsersFunction(unwrap(value))?.isArrow)) return false;
      defineOwn(copy, key, this.method(value, found?.holder));
      return true;
    } catch (error) {
      throw withStep(error, pathStep(key));
    }
  }
}

/** Parses one of the user's own functions. Returns undefined for a built-in or a package's function. */
function parseUsersFunction(fn: object): ParsedFunction | undefined {
  if (knownValue(fn)) return undefined;
  const provenance = provenanceOf(fn);
  return provenance.kind === "code" && !provenance.inPackage ? ParsedFunction.of(fn) : undefined;
}

function isInPackage(fn: object): boolean {
  const provenance = knownValue(fn) ? undefined : provenanceOf(fn);
  return provenance?.kind === "code" && ParsedFunction.of(fn).thisUsage !== undefined;
}

function isRecord(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether the arrow function is written in the holder's class, so that its `this`, which the inspector hides, is the holder. */
function isField(arrow: ParsedFunction, holder: object): boolean {
  return chainOf(holder).some(
    ({ constructor: type }) => typeof type === "function" && textOf(type).includes(arrow.text),
  );
}

function chainOf(value: object | null): object[] {
  return value === null ? [] : [value, ...chainOf(Object.getPrototypeOf(value))];
}

function lookUp(from: object, key: string): Found | undefined {
  for (let holder: object | null = from; holder; holder = Object.getPrototypeOf(holder)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key);
    if (descriptor) return { holder, descriptor };
  }
  return undefined;
}

function read(subject: object, key: string): unknown {
  try {
    return Reflect.get(subject, key);
  } catch (error) {
    throw new Unserializable(`threw when it was read on the host: ${messageOf(error)}`);
  }
}
