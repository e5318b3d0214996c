// Reads the types that a user has registered with superjson. sandcall's own codec then sends them, so the guest needs
// no superjson, and bytes and limits work as they always do.
import type { CustomType, TypeTable } from "../protocol/values/types.js";

/** superjson's default export, or an instance of its `SuperJSON` class. */
export interface Transformer {
  registerClass(...args: never[]): unknown;
  registerCustom(...args: never[]): unknown;
}

interface Registry<Value> {
  kv: { keyToValue: Map<string, Value> };
}

interface Registries {
  classRegistry: Registry<{ prototype: object }> & { getAllowedProps(type: object): string[] | undefined };
  symbolRegistry: Registry<symbol>;
  /** superjson spells it so. */
  customTransformerRegistry: { transfomers: Record<string, CustomType> };
}

function registriesOf(transformer: unknown): Registries | undefined {
  const exported = Object(transformer).default ?? Object(transformer);
  const found: Partial<Registries> = exported.defaultInstance ?? exported;
  const isKnown = found.classRegistry?.kv && found.symbolRegistry?.kv && found.customTransformerRegistry?.transfomers;
  return isKnown ? (found as Registries) : undefined;
}

export function isTransformer(value: unknown): value is Transformer {
  return registriesOf(value) !== undefined;
}

/** Read at each call, since types may be registered after a function is wrapped. */
export function registeredTypes(transformer: Transformer): TypeTable {
  const { classRegistry, symbolRegistry, customTransformerRegistry } = registriesOf(transformer) as Registries;
  return {
    classes: [...classRegistry.kv.keyToValue.values()].map((type) => ({
      prototype: type.prototype,
      fields: classRegistry.getAllowedProps(type),
    })),
    customs: Object.values(customTransformerRegistry.transfomers),
    constants: [...symbolRegistry.kv.keyToValue.values()],
  };
}
