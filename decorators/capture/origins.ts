// Recognises an import in each of the forms that people and compilers write.
import type { Scope } from "eslint";
import type { ImportRef } from "../../protocol/code.js";
import { asNode, calleeName, isCallOf, literalText, type Node, type NodeOf, staticKey } from "./syntax.js";

/** What is needed of a script to follow a variable to its definition. */
interface ScriptText {
  readonly source: string;
  variableAt(offset: number): Scope.Variable | undefined;
}

/** `alias` is set if the import is reached through another variable. */
type Origin = ImportRef & { alias?: boolean };

const MAX_HOPS = 16;

export function originOf(variable: Scope.Variable, script: ScriptText, hops = 0): Origin | undefined {
  const [definition] = variable.defs;
  if (definition?.type === "ImportBinding") {
    const { node, parent } = definition;
    const name = node.type === "ImportSpecifier" ? staticKey(node.imported, false) : "default";
    const path = node.type === "ImportNamespaceSpecifier" ? [] : [name as string];
    return { specifier: String(parent.source.value), style: "import", path };
  }
  const isReassigned = variable.references.some((reference) => reference.isWrite() && !reference.init);
  if (definition?.type !== "Variable" || !definition.node.init || isReassigned || hops > MAX_HOPS) return undefined;
  const path = pathInPattern(asNode(definition.name));
  return path && extend(originOfValue(asNode(definition.node.init), script, hops), path);
}

function originOfValue(node: Node, script: ScriptText, hops: number): Origin | undefined {
  const inner = (part: unknown): Origin | undefined => originOfValue(part as Node, script, hops);
  switch (node.type) {
    case "Identifier": {
      const variable = script.variableAt(node.start);
      const origin = variable && originOf(variable, script, hops + 1);
      return origin && { ...origin, alias: true };
    }
    case "SequenceExpression":
      return inner(node.expressions.at(-1));
    case "MemberExpression": {
      const key = staticKey(node.property, node.computed);
      return key === undefined ? undefined : extend(inner(node.object), [key]);
    }
    case "AwaitExpression": {
      const loading = node.argument;
      if (loading.type === "ImportExpression") return from(loading.source, "import");
      const byRunner = loading.type === "CallExpression" && isCallOf(loading, /^__vite_ssr_(dynamic_)?import__$/);
      return byRunner ? from(loading.arguments[0], "interop") : undefined;
    }
    case "CallExpression":
      return originOfCall(node, script, inner);
    default:
      return undefined;
  }
}

function originOfCall(
  call: NodeOf<"CallExpression">,
  script: ScriptText,
  inner: (node: unknown) => Origin | undefined,
): Origin | undefined {
  const [first, second] = call.arguments;
  const helper =
    call.callee.type === "Identifier" ? script.variableAt(asNode(call.callee).start)?.defs[0]?.node : undefined;
  const helperText = helper ? script.source.slice(asNode(helper).start, asNode(helper).end) : "";
  const madeBy = helper?.init?.type === "CallExpression" ? inner(helper.init.callee) : undefined;
  const name = calleeName(call.callee);
  if (/^(__)?require\d*$/.test(name) || madeBy?.path.at(-1) === "createRequire") return from(first, "require");

  const argument = first && inner(first);
  if (!argument || argument.promisified) return undefined;
  const callee = inner(call.callee);
  if (callee?.path.at(-1) === "promisify" && /^(node:)?util$/.test(callee.specifier))
    return { ...argument, promisified: true };
  const isInterop = /^(__toESM|__import(Star|Default))\d*$/.test(name) || helperText.includes("__esModule");
  return isInterop && argument.path.length === 0
    ? { ...argument, style: second ? "nodeInterop" : "interop" }
    : undefined;
}

function from(node: Parameters<typeof literalText>[0], style: ImportRef["style"]): Origin | undefined {
  const specifier = literalText(node);
  return specifier === undefined ? undefined : { specifier, style, path: [] };
}

function extend(origin: Origin | undefined, path: string[]): Origin | undefined {
  if (!origin || (origin.promisified && path.length > 0)) return undefined;
  return { ...origin, path: [...origin.path, ...path] };
}

/** For `b` in `const { a: { b } } = …`, ["a", "b"]. */
export function pathInPattern(node: Node): string[] | undefined {
  const { parent } = node;
  if (parent.type === "VariableDeclarator") return [];
  const key = parent.type === "Property" ? staticKey(parent.key, parent.computed) : undefined;
  const outer = key === undefined ? undefined : pathInPattern(parent.parent);
  return outer && [...outer, key as string];
}
