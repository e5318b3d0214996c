import type { ScopeManager } from "eslint-scope";
import type * as ES from "estree";

export type Node = ES.Node & { start: number; end: number; parent: Node };
export type NodeOf<Type extends ES.Node["type"]> = Extract<Node, { type: Type }>;

export interface Parsed {
  /** Every node, outer ones first. */
  nodes: Node[];
  scopes: ScopeManager;
}

/** Parses text that has already run, so it is lenient about what may appear outside a class or a function. */
export function parse(text: string, sourceType: "module" | "script"): Parsed {
  const acorn: typeof import("acorn") = require("acorn");
  const { analyze }: typeof import("eslint-scope") = require("eslint-scope");
  const tree = acorn.parse(text, {
    ecmaVersion: "latest",
    sourceType,
    ranges: true,
    allowReturnOutsideFunction: true,
    allowSuperOutsideMethod: true,
    checkPrivateFields: false,
  }) as unknown as NodeOf<"Program">;
  const scopes = analyze(tree, {
    ecmaVersion: 2025,
    sourceType,
    nodejsScope: sourceType === "script",
    ignoreEval: true,
  });
  const nodes: Node[] = [tree];
  for (const node of nodes) {
    for (const [key, value] of Object.entries(node)) {
      if (key === "parent" || typeof value !== "object") continue;
      for (const child of Array.isArray(value) ? value : [value]) {
        if (typeof child?.type !== "string") continue;
        child.parent = node;
        nodes.push(child);
      }
    }
  }
  return { nodes, scopes };
}

export function asNode(node: ES.Node): Node {
  return node as Node;
}

export function literalText(node: ES.Node | undefined): string | undefined {
  if (node?.type === "Literal" && typeof node.value === "string") return node.value;
  if (node?.type === "TemplateLiteral" && node.expressions.length === 0)
    return node.quasis[0]?.value.cooked ?? undefined;
  return undefined;
}

/** The key of `a.key`, `a["key"]` or `{ key: … }`, if it is known from the text. */
export function staticKey(key: ES.Node, computed: boolean): string | undefined {
  if (key.type === "Literal") return String(key.value);
  return !computed && key.type === "Identifier" ? key.name : literalText(key);
}

/** The last name in `f`, `lib.f` or `(0, lib.f)`. */
export function calleeName(callee: ES.Node): string {
  if (callee.type === "SequenceExpression") return calleeName(callee.expressions.at(-1) as ES.Node);
  if (callee.type === "MemberExpression") return staticKey(callee.property, callee.computed) ?? "";
  return callee.type === "Identifier" ? callee.name : "";
}

export function isCallOf(node: ES.Node | undefined, name: RegExp): boolean {
  return node?.type === "CallExpression" && name.test(calleeName(node.callee));
}

export function isLoop(node: ES.Node): boolean {
  return /^(For|ForIn|ForOf|While|DoWhile)Statement$/.test(node.type);
}
