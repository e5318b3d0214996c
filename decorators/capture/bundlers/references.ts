// Reads what a function or a module's factory asks of the bundler's loader.
import type { Scope } from "eslint";
import type { ModuleId } from "../../../protocol/bundled-modules.js";
import { asNode, type Node, type Parsed, parse, staticKey } from "../syntax.js";
import type { Runtime } from "./runtime.js";

export interface References {
  modules: ModuleId[];
  chunks: ModuleId[];
  /** The packages and built-ins that were left out of the bundle. */
  externals: string[];
  /** The loader's methods that it calls. */
  methods: Set<string>;
  /** It is written as a method, so its text is no expression. */
  isMethod: boolean;
}

const METHODS = {
  webpack: { module: ["", "t", "bind"], chunk: "e", external: "" },
  turbopack: { module: ["i", "r", "A", "S", "f"], chunk: "l", external: "y" },
};

/** `loader` is the name of a variable from outside the function. Without it, the function is a factory. */
export function referencesOf(text: string, runtime: Runtime, loader?: string): References {
  const { parsed, isMethod } = parseFunction(text);
  const found: References = { modules: [], chunks: [], externals: [], methods: new Set(), isMethod };
  const root = parsed.scopes.scopes.find(({ type, block }) => type === "function" && block.type !== "Program");
  const parameter = root && "params" in root.block ? root.block.params[runtime.loaderIndex] : undefined;
  const name = parameter?.type === "Identifier" ? parameter.name : "";
  collect(parsed, loader ? freeUses(parsed, loader) : (root?.set.get(name)?.references ?? []), runtime, found);

  // In development, webpack keeps each module's code in a string for `eval`.
  for (const { identifier } of loader ? [] : freeUses(parsed, "eval")) {
    const [code] = literalsIn(asNode(identifier as Node).parent, parsed);
    if (typeof code !== "string" || !name.startsWith("__webpack")) continue;
    const inner = parse(code, "script");
    collect(inner, freeUses(inner, name), runtime, found);
  }
  return found;
}

function collect(parsed: Parsed, uses: Scope.Reference[], runtime: Runtime, found: References): void {
  const methods = METHODS[runtime.bundler];
  for (const { identifier } of uses) {
    const { call, method } = callOn(asNode(identifier as Node));
    if (!call) continue;
    found.methods.add(method);
    const literals = literalsIn(call, parsed);
    if (methods.module.includes(method))
      found.modules.push(...(/^[Sf]$/.test(method) ? literals : literals.slice(0, 1)));
    else if (method === methods.chunk) found.chunks.push(...literals);
    else if (method === methods.external) found.externals.push(...literals.map(String));
    else if (method === "v" && isChunkLoader(call)) {
      // Turbopack gives each `import()` a module that lists the chunks to load, and then the module to import.
      found.chunks.push(...literals.slice(0, -1));
      found.modules.push(...literals.slice(-1));
    }
  }
  const loads = freeUses(parsed, "require").map(({ identifier }) => asNode(identifier as Node).parent);
  for (const node of [...loads, ...parsed.nodes.filter(({ type }) => type === "ImportExpression")]) {
    if (/^(Call|Import)Expression$/.test(node.type))
      found.externals.push(...literalsIn(node, parsed).slice(0, 1).map(String));
  }
}

/** For `loader(…)`, `loader.method(…)` and `loader.method.bind(…)`. */
function callOn(loader: Node): { call?: Node; method: string } {
  let callee = loader;
  let method = "";
  while (callee.parent.type === "MemberExpression" && callee.parent.object === callee) {
    method ||= staticKey(callee.parent.property, callee.parent.computed) ?? "?";
    callee = callee.parent;
  }
  const { parent } = callee;
  return { call: parent.type === "CallExpression" && parent.callee === callee ? parent : undefined, method };
}

function isChunkLoader(call: Node): boolean {
  return call.type === "CallExpression" && call.arguments[0]?.type === "ArrowFunctionExpression";
}

function literalsIn({ start, end }: Node, { nodes }: Parsed): ModuleId[] {
  return nodes
    .filter((node) => node.start >= start && node.end <= end)
    .sort((one, other) => one.start - other.start)
    .flatMap((node) => (node.type === "Literal" && isModuleId(node.value) ? node.value : []));
}

export function isModuleId(value: unknown): value is ModuleId {
  return typeof value === "string" || typeof value === "number";
}

function freeUses({ scopes }: Parsed, name: string): Scope.Reference[] {
  return (scopes.globalScope?.through ?? []).filter(({ identifier }) => identifier.name === name);
}

function parseFunction(text: string): { parsed: Parsed; isMethod: boolean } {
  try {
    return { parsed: parse(`(${text}\n)`, "script"), isMethod: false };
  } catch {
    return { parsed: parse(`({${text}\n})`, "script"), isMethod: true };
  }
}
