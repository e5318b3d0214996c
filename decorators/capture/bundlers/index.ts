// In code that webpack or Turbopack built, an import is a call of the bundler's loader, which cannot be captured. The
// guest gets the modules that are asked for instead, and a loader of its own.
import path from "node:path";
import type { Scope } from "eslint";
import { BUNDLED_PREFIX, type ModuleId } from "../../../protocol/bundled-modules.js";
import type { Bundle } from "../bundle.js";
import { pathInPattern } from "../origins.js";
import { type Facts, fileOf, type Script } from "../script.js";
import { asNode, type Node, type NodeOf, staticKey } from "../syntax.js";
import { extract, factoryOf, isPackage } from "./extract.js";
import { isModuleId, referencesOf } from "./references.js";
import { loadedRuntimes, runtimeOf } from "./runtime.js";

/** A variable from outside a function: the scope that holds it, and the offset in `script` at which the function `text` uses it. */
interface Use {
  name: string;
  scope: { object: Record<string, unknown> };
  text: string;
  script: Script;
  offset: number;
}

/** How a variable was derived from a module, as expressions of `loader` and of the module's `exports`. */
interface Derivation {
  id: ModuleId;
  load: string;
  select: string;
  /** It is a part of the exports. */
  alias?: boolean;
}

const MAX_HOPS = 16;

/** Returns undefined unless the variable is a bundler's loader, or comes from a package through one. */
export function bundledImport(use: Use): { facts: Facts; bundle?: Bundle } | undefined {
  const { name, scope, text, script, offset } = use;
  const importer = fileOf(script.info) ?? path.resolve("script");
  const own = runtimeOf(Object.getOwnPropertyDescriptor(scope.object, name)?.value);
  if (own) {
    const itself = { load: "(loader) => loader", select: "(loader) => loader" };
    return imported(extract(own, referencesOf(text, own, name), itself, importer));
  }

  const derivation = derivationOfVariable(script.variableAt(offset), script, 0);
  if (!derivation) return undefined;
  const { id, load, select, alias } = derivation;
  for (const runtime of loadedRuntimes()) {
    const fn = runtime.factories().get(id);
    const factory = fn && factoryOf(fn, runtime);
    if (!factory) continue;
    if (!isPackage(id, factory)) return undefined;
    if (factory.externals.includes("sandcall"))
      return { facts: { stable: true, alias, origin: { specifier: "sandcall", style: "import", path: [] } } };
    const functions = { load: `(loader) => ${load}`, select: `(loader, exports) => ${select}` };
    return imported(extract(runtime, { modules: [id], chunks: [] }, functions, importer), alias);
  }
  return undefined;
}

function imported(bundle: Bundle, alias?: boolean): { facts: Facts; bundle: Bundle } {
  const origin = { specifier: BUNDLED_PREFIX + bundle.name, style: "require" as const, path: [] };
  return { facts: { stable: true, origin, alias }, bundle };
}

function derivationOfVariable(
  variable: Scope.Variable | undefined,
  script: Script,
  hops: number,
): Derivation | undefined {
  const definition = variable?.defs[0];
  if (!variable || definition?.type !== "Variable" || !definition.node.init || hops > MAX_HOPS) return undefined;
  const keys = pathInPattern(asNode(definition.name));
  const found = keys && derivationOf(asNode(definition.node.init), script, hops + 1);
  // A bundler assigns an async module's variable again once the module is ready. Any other write is the user's.
  const isReassigned = variable.references.some((reference) => reference.isWrite() && !reference.init);
  const isImport = definition.parent.kind === "var" && found?.select === "exports";
  return found && (isImport || !isReassigned) ? keys.reduce(member, found) : undefined;
}

function derivationOf(node: Node, script: Script, hops: number): Derivation | undefined {
  if (node.type === "Identifier") return derivationOfVariable(script.variableAt(node.start), script, hops);
  if (node.type === "CallExpression") return derivationOfCall(node, script, hops);
  if (node.type !== "MemberExpression") return undefined;
  const key = staticKey(node.property, node.computed);
  const holder = derivationOf(asNode(node.object), script, hops);
  return holder && key !== undefined ? member(holder, key) : undefined;
}

function derivationOfCall(call: NodeOf<"CallExpression">, script: Script, hops: number): Derivation | undefined {
  const callee = asNode(call.callee);
  const [argument, ...rest] = call.arguments.map(asNode);
  if (!argument) {
    // webpack reads a CommonJS module's default export by calling what `loader.n` returned.
    const getter = derivationOf(callee, script, hops);
    return getter?.select === "loader.n(exports)" ? { ...getter, select: `${getter.select}()` } : undefined;
  }
  const loader = callee.type === "MemberExpression" ? asNode(callee.object) : callee;
  const method = callee.type === "MemberExpression" ? `.${staticKey(callee.property, callee.computed)}` : "";
  if (rest.length > 0 || !isLoader(loader, script)) return undefined;
  if (method === ".n") {
    const module = derivationOf(argument, script, hops);
    return module && { ...module, select: `loader.n(${module.select})` };
  }
  if (argument.type !== "Literal" || !isModuleId(argument.value) || !["", ".i", ".r"].includes(method))
    return undefined;
  return { id: argument.value, load: `loader${method}(${JSON.stringify(argument.value)})`, select: "exports" };
}

/** A minified loader is known by its place: a parameter of a function that is listed under a number. */
function isLoader(node: Node, script: Script): boolean {
  if (node.type !== "Identifier") return false;
  if (/^__(webpack_require|turbopack_context)__$/.test(node.name)) return true;
  const definition = script.variableAt(node.start)?.defs[0];
  if (definition?.type !== "Parameter") return false;
  const { parent } = asNode(definition.node);
  if (parent.type === "Property") return parent.key.type === "Literal" && typeof parent.key.value === "number";
  return parent.type === "ArrayExpression" && parent.elements.some(isNumber);
}

function isNumber(node: NodeOf<"ArrayExpression">["elements"][number]): boolean {
  return node?.type === "Literal" && typeof node.value === "number";
}

function member(holder: Derivation, key: string): Derivation {
  return { ...holder, select: `${holder.select}[${JSON.stringify(key)}]`, alias: true };
}
