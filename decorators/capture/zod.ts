// A zod schema is full of zod's closures and caches, so only its definition is sent, and the guest rebuilds it from that.
import type { ImportRef } from "../../protocol/code.js";
import { withAccessors } from "./accessors.js";
import { inspector } from "./inspector.js";

interface Schema {
  /** Version 4, where a schema's checks have the same form. */
  _zod?: { def?: { type?: string; check?: string }; constr?: { name: string }; check?: unknown };
  /** Version 3. */
  _def?: { typeName?: string };
  meta?(): unknown;
}

const isVersion3Folder = new WeakMap<object, boolean>();

export function isSchema(value: object): boolean {
  if (Object.hasOwn(value, "_zod")) return (value as Schema)._zod?.constr !== undefined;
  return Object.hasOwn(value, "_def") && "safeParse" in value && /^Zod/.test((value as Schema)._def?.typeName ?? "");
}

/**
 * Returns the schema's class and its definition, then what zod keeps outside the definition: the check of `superRefine`,
 * and the metadata of `describe` with its registry.
 */
export function partsOfSchema(schema: Schema, imported: (ref: ImportRef) => object): unknown[] {
  const exported = (specifier: string, name: string): object => imported({ specifier, style: "import", path: [name] });
  const { _zod: internals, _def: older } = schema;
  if (!internals?.constr) return [exported(version3Specifier(schema.constructor), String(older?.typeName)), older];
  const { name } = internals.constr;
  const part = name.startsWith("$") ? "/core" : name.startsWith("ZodMini") ? "/mini" : "";
  const definition = internals.def ?? {};
  // Their getters may return a new default each time, so they are sent as code.
  if (definition.type === "default" || definition.type === "prefault") withAccessors.add(definition);
  const check = name === "$ZodCheck" ? internals.check : undefined;
  const meta = schema.meta?.();
  return [exported(`zod/v4${part}`, name), definition, check, meta, meta && exported("zod/v4/core", "globalRegistry")];
}

/** Releases of zod that contain both versions keep version 3 in a v3/ folder. */
function version3Specifier(type: object): string {
  if (!isVersion3Folder.has(type)) {
    const location = inspector()?.internalsOf(type).location;
    isVersion3Folder.set(type, /\/v3\/[^/]+$/.test((location && inspector()?.script(location.scriptId)?.url) ?? ""));
  }
  return isVersion3Folder.get(type) ? "zod/v3" : "zod";
}
