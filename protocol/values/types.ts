// The user's own types that one call may carry. Both ends hold the same table, and a value names its type by index.
import { errorKeys, isError } from "./shapes.js";

export interface ClassEntry {
  prototype: object;
  /** The only fields to send. Default: all. */
  fields?: string[];
}

/** A type that the user converts to and from plain data, in the form of superjson's `registerCustom`. */
export interface CustomType {
  isApplicable(value: unknown): boolean;
  serialize(value: unknown): unknown;
  deserialize(data: unknown): unknown;
}

export interface TypeTable {
  classes: ClassEntry[];
  customs: CustomType[];
  /** Values that are compared by identity: registered symbols, and instances such as `Color.RED`. */
  constants: (symbol | object)[];
}

/** How a value that is not plain data is encoded. `index` is its type's in the table, or a signal's callback's. */
export type Converted =
  | { tag: "instance"; index: number; keys: string[] }
  | { tag: "custom" | "constant" | "signal"; index: number; data: unknown };

type IsSame = (prototype: object, other: object) => boolean;

/** The encoder's options for values of the table's types. */
export function encodingOptions(
  table: TypeTable | undefined,
  isSame?: IsSame,
): { convert?(value: object | symbol): Converted | undefined; convertsData?: boolean } {
  return table ? { convert: (value) => convert(value, table, isSame), convertsData: table.customs.length > 0 } : {};
}

/** Returns undefined if the table has no type for `value`. */
export function convert(
  value: object | symbol,
  { classes, customs, constants }: TypeTable,
  isSame: IsSame = Object.is,
): Converted | undefined {
  if (constants.includes(value)) return { tag: "constant", index: constants.indexOf(value), data: null };
  const custom = customs.findIndex((type) => type.isApplicable(value));
  if (custom >= 0) return { tag: "custom", index: custom, data: customs[custom]?.serialize(value) };
  const prototype = typeof value === "object" ? Object.getPrototypeOf(value) : null;
  const index = prototype ? classes.findIndex((entry) => isSame(entry.prototype, prototype)) : -1;
  if (index < 0) return undefined;
  // Libraries hide sockets and the like in an error's other properties.
  const own = isError(value)
    ? errorKeys(value).filter((key) => Object.hasOwn(value, key))
    : Object.getOwnPropertyNames(value);
  return { tag: "instance", index, keys: classes[index]?.fields?.filter((key) => own.includes(key)) ?? own };
}
