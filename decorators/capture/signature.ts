// Works out from a function's text what it can read of its arguments.
import type { ScopeManager } from "eslint-scope";
import { type Readable, type Signature, UNKNOWN_SIGNATURE } from "../parameters.js";
import { asNode, isCallOf, type Node, type Parsed, staticKey } from "./syntax.js";
import { Usage } from "./usage.js";

export function signatureOf(root: Node, { nodes, scopes }: Parsed): Signature {
  if (root.type !== "FunctionExpression" && root.type !== "ArrowFunctionExpression") return UNKNOWN_SIGNATURE;
  const usesArguments = scopes.acquire(root, true)?.set.get("arguments")?.references.length;
  if (usesArguments || nodes.some((node) => isCallOf(node, /^eval$/))) return UNKNOWN_SIGNATURE;
  const patterns = root.params.map(asNode).filter(({ type }) => type !== "RestElement");
  const read = (byName: boolean): Readable[] => patterns.map((pattern) => readableOfParameter(pattern, scopes, byName));
  return { parameters: read(false), rest: patterns.length < root.params.length, fallback: read(true) };
}

function readableOfParameter(parameter: Node, scopes: ScopeManager, byName: boolean): Readable {
  const pattern = parameter.type === "AssignmentPattern" ? asNode(parameter.left) : parameter;
  if (pattern.type !== "Identifier") return readableOfPattern(pattern);
  const variable = scopes
    .getDeclaredVariables(parameter.parent)
    .find(({ identifiers }) => identifiers.includes(pattern));
  if (!variable) return "all";
  const uses = variable.references.map(({ identifier }) => asNode(identifier as Node)).filter((use) => use !== pattern);
  // Whether a default is evaluated depends on the argument.
  if (uses.length === 0) return pattern === parameter ? "none" : "all";
  const forwarded = uses.length === 1 && forwardedTo(uses[0] as Node);
  if (forwarded) return readableOfParameter(forwarded, scopes, byName);
  if (!byName) return "all";
  const usage = new Usage();
  for (const use of uses) usage.add(use);
  return readableOfUsage(usage);
}

function readableOfPattern(pattern: Node): Readable {
  if (pattern.type === "AssignmentPattern") return readableOfPattern(asNode(pattern.left));
  if (pattern.type !== "ObjectPattern") return "all";
  const fields = new Map<string, Readable>();
  for (const property of pattern.properties) {
    const key = property.type === "Property" ? staticKey(property.key, property.computed) : undefined;
    if (key === undefined || property.type !== "Property") return "all";
    fields.set(key, fields.has(key) ? "all" : readableOfPattern(asNode(property.value)));
  }
  return fields;
}

function readableOfUsage({ whole, keys }: Usage): Readable {
  if (whole || [...keys.values()].some(({ called, assigned }) => called || assigned)) return "all";
  return new Map([...keys].map(([key, usage]) => [key, readableOfUsage(usage)]));
}

/** For an older target, compilers move an async function's parameters: `(_a) => __awaiter(this, [_a], function* ({ n }) {})`. */
function forwardedTo(use: Node): Node | undefined {
  const { parent: list } = use;
  const call = list.parent;
  if (list.type !== "ArrayExpression" || call.type !== "CallExpression" || call.arguments[1] !== list) return undefined;
  const body = call.arguments.at(-1);
  if (!isCallOf(call, /^__(awaiter|async|asyncGenerator)\d*$/) || body?.type !== "FunctionExpression") return undefined;
  const parameter = body.params[list.elements.indexOf(use as never)];
  return parameter && parameter.type !== "RestElement" ? asNode(parameter) : undefined;
}
