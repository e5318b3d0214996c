// Lists the properties and the prototype of a captured function or instance.
import { types } from "node:util";
import type { Filling, Property } from "../../protocol/code.js";
import { pathStep } from "../../protocol/values/shapes.js";
import { ownerOf } from "./instances.js";
import { type ParsedFunction, textOf } from "./parsed-function.js";
import { withContext } from "./partial-copy.js";

/** Called with each part to send. `name` is set for a part that `explain` would not show under a captured variable. */
export type Visit = (value: unknown, step: string, name?: string) => void;

type Wanted = (key: string | symbol, descriptor: PropertyDescriptor) => boolean;

const FUNCTION_KEYS = new Set<unknown>(["length", "name", "prototype", "arguments", "caller"]);

export function contentsOfInstance(instance: object, visit: Visit): Filling {
  // An error's stack is behind a native accessor in some versions of Node.
  if (!types.isNativeError(instance)) return contentsOf(instance, () => true, "", visit);
  const filling = contentsOf(instance, (key) => key !== "stack", "", visit);
  const stack: Property = ["stack", { value: String(instance.stack), writable: true, configurable: true }];
  return { ...filling, properties: [...(filling.properties ?? []), stack] };
}

/** A function's properties and its instances' methods, apart from those that its own text will make. */
export function contentsOfFunction(fn: object, parsed: ParsedFunction, name: string, visit: Visit): Filling {
  const { prototype } = fn as { prototype?: object };
  const notInText = ({ value, get, set }: PropertyDescriptor): boolean => {
    const member: unknown = value ?? get ?? set;
    return typeof member !== "function" || !parsed.members.has(textOf(member));
  };
  const filling = contentsOf(fn, (key, descriptor) => !FUNCTION_KEYS.has(key) && notInText(descriptor), name, visit);
  if (!prototype || types.isGeneratorFunction(fn)) return filling;
  const instances = contentsOf(prototype, (key, each) => key !== "constructor" && notInText(each), name, visit);
  if (instances.properties || "parent" in instances) filling.instances = instances;
  return filling;
}

function contentsOf(holder: object, wanted: Wanted, name: string, visit: Visit): Filling {
  const filling: Filling = {};
  const parent: object | null = Object.getPrototypeOf(holder);
  const isUsual =
    typeof holder === "function"
      ? typeof parent !== "function" || parent === Function.prototype
      : parent === Object.prototype;
  if (!isUsual) {
    filling.parent = parent;
    visit(parent, parent ? ` → ${Reflect.get(ownerOf(parent) ?? parent, "name")}` : "");
  }
  for (const key of Reflect.ownKeys(holder)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
    if (!wanted(key, descriptor)) continue;
    const step = typeof key === "string" ? pathStep(key) : `[${String(key)}]`;
    visit(key, step);
    for (const part of ["value", "get", "set"] as const) {
      if (descriptor[part] === undefined) continue;
      descriptor[part] = withContext(descriptor[part], holder, holder);
      visit(descriptor[part], step, name && name + step);
    }
    filling.properties ??= [];
    filling.properties.push([key, descriptor]);
  }
  return filling;
}
