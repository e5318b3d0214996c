// Copies just the part of a value that a function uses.
import { types } from "node:util";
import { messageOf } from "../../common/errors.js";
import { Computer } from "../../host/index.js";
import { defineOwn } from "../../protocol/values/format.js";
import { pathStep } from "../../protocol/values/shapes.js";
import { Unserializable, withStep } from "../../protocol/values/survey.js";
import { provenanceOf } from "./closure.js";
import { knownValue } from "./known-values.js";
import { textOf, Unit } from "./unit.js";
import type { Usage } from "./usage.js";
import { unwrap } from "./wrappers.js";
import { isSchema } from "./zod.js";

/** A function with what its place in an object gives it. */
export class Member {
  constructor(
    readonly fn: object,
    /** `self`: an arrow function's `this`. `receiver`: the host's object that a wrapped method is called on. */
    readonly context: { self?: unknown; super?: unknown; receiver?: unknown },
  ) {}
}

/** The copies that have accessors, which the value codec would call instead of sending. */
export const withAccessors = new WeakSet<object>();

const MAX_DEPTH = 100;

interface Found {
  holder: object;
  descriptor: PropertyDescriptor;
}

export function viewOf(value: unknown, usages: Usage[], outer: unknown[] = []): unknown {
  if (Object(value) !== value || usages.some(({ whole }) => whole)) return value;
  const subject = value as object;
  if (typeof subject === "function" && usages.some(({ typed, keys }) => typed || keys.size === 0)) return value;
  if (isSchema(subject)) return value;
  if (knownValue(subject) || types.isRegExp(subject) || outer.includes(subject) || outer.length > MAX_DEPTH)
    return value;
  return new View(subject, usages).build(outer) ?? value;
}

/** The `this` for a method, and the method with its `super`. */
export function viewForMethod(fn: object, self: unknown): { entry: unknown; self: unknown } {
  if (Object(self) !== self) return { entry: fn, self };
  const view = new View(self as object, []);
  const holder = chainOf(self as object).find((each) =>
    Object.values(Object.getOwnPropertyDescriptors(each)).some(
      ({ value }) => typeof value === "function" && unwrap(value) === fn,
    ),
  );
  const entry = view.method(fn, holder);
  try {
    const built = view.build([]);
    return built ? { entry, self: built } : { entry: inPlace(fn, holder, self), self };
  } catch (error) {
    throw withStep(error, " → this");
  }
}

/** A function that `holder` holds, where `holder` travels whole. */
export function inPlace(fn: unknown, holder: object | undefined, self: unknown): unknown {
  const unit = typeof fn === "function" && holder ? usersUnit(unwrap(fn)) : undefined;
  if (!unit || !holder) return fn;
  if (unit.superUsage) return new Member(fn as object, { super: Object.getPrototypeOf(holder) });
  return unit.isArrow && unit.thisUsage && isField(unit, holder) ? new Member(fn as object, { self }) : fn;
}

export function privateRefusal(names: Iterable<string>, verb = "uses"): Unserializable {
  return new Unserializable(
    `${verb} the #private member ${[...names].join(", ")}, which cannot be read from outside its class. ` +
      "Make it an ordinary property, or pass its value as an argument.",
  );
}

export function refuseComputer(value: object): void {
  if (!(value instanceof Computer)) return;
  throw new Unserializable(
    "belongs to a Computer, which stays on the host. The function already runs inside one: use node:fs or " +
      "node:child_process there, or reach the Computer through a callback().",
  );
}

/** Gathers the keys that are used, those that the methods among them use included. */
class View {
  readonly #subject: object;
  readonly #copy: object = {};
  readonly #usages: Set<Usage>;
  #whole = false;

  constructor(subject: object, usages: Usage[]) {
    this.#subject = subject;
    this.#usages = new Set(usages);
  }

  /** Undefined if the subject turns out to be needed whole. */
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
        if (value !== undefined) defineOwn(this.#copy, key, viewOf(value, usages, [...outer, this.#subject]));
      } catch (error) {
        throw withStep(error, pathStep(key));
      }
    }
    return this.#copy;
  }

  /** Notes that `fn` will run with the copy as `this`, and gives what to send for it. */
  method(fn: object, holder: object | undefined): unknown {
    refuseComputer(this.#subject);
    const original = unwrap(fn);
    const unit = usersUnit(original);
    if (!unit) {
      // Nothing tells what such a function needs of `this`. A module's or a record's members are taken not to need it.
      this.#whole ||= holder !== this.#subject || !isRecord(this.#subject) || isInPackage(original);
      return fn;
    }
    if (unit.privateNames.size > 0 && typeof this.#subject !== "function") throw privateRefusal(unit.privateNames);
    this.#whole ||= unit.privateNames.size > 0;
    if (unit.isArrow && !(unit.thisUsage && holder && isField(unit, holder))) return fn;
    if (unit.thisUsage) this.#usages.add(unit.thisUsage);
    if (unit.isArrow) return new Member(fn, { self: this.#copy });
    const parent: object | undefined = unit.superUsage && holder && {};
    for (const [key, usage] of (parent && unit.superUsage?.keys) ?? []) {
      this.#whole ||= !this.#addMethod(parent as object, Object.getPrototypeOf(holder), key, usage);
    }
    this.#whole ||= unit.superUsage?.whole ?? false;
    return parent || original !== fn ? new Member(fn, { super: parent, receiver: this.#subject }) : fn;
  }

  /** Copies `key` if it is a method or a class's accessor. An object's own getter is read on the host, like data. */
  #addMethod(copy: object, from: object, key: string, usage: Usage): boolean {
    const found = lookUp(from, key);
    const { get, set } = found?.descriptor ?? {};
    try {
      if (found && found.holder !== this.#subject && get && usersUnit(get)?.privateNames.size === 0) {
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
      if (!usage.called && !(usage.whole && usersUnit(unwrap(value))?.isArrow)) return false;
      defineOwn(copy, key, this.method(value, found?.holder));
      return true;
    } catch (error) {
      throw withStep(error, pathStep(key));
    }
  }
}

/** What the text of one of the user's own functions tells. */
function usersUnit(fn: object): Unit | undefined {
  if (knownValue(fn)) return undefined;
  const provenance = provenanceOf(fn);
  return provenance.kind === "code" && !provenance.inPackage ? Unit.of(fn) : undefined;
}

function isInPackage(fn: object): boolean {
  const provenance = knownValue(fn) ? undefined : provenanceOf(fn);
  return provenance?.kind === "code" && Unit.of(fn).thisUsage !== undefined;
}

function isRecord(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** The inspector does not show an arrow function's `this`. For one that an instance's own class holds, it is the instance. */
function isField(arrow: Unit, holder: object): boolean {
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
