import { LruCache } from "../../common/lru.js";
import { type CodeUnit, Injected } from "../../protocol/code.js";
import { Unserializable } from "../../protocol/values/survey.js";
import type { Signature } from "../parameters.js";
import { type ModuleRequest, Rewriter } from "./rewrite.js";
import { signatureOf } from "./signature.js";
import { asNode, calleeName, isCallOf, type Node, type NodeOf, type Parsed, parse } from "./syntax.js";
import { isBoundToThis, Usage } from "./usage.js";

export interface FreeVariable {
  usage: Usage;
  /** The offset of its first use in the function's text. */
  offset: number;
  /** It is used as compilers use the WeakMap that holds a #private field. */
  privateStore: boolean;
}

const byText = new LruCache<string, ParsedFunction>(2000);
const FORMS = [
  { open: "(", close: "\n)", sourceType: "module" },
  { open: "({", close: "\n})", sourceType: "module" },
  { open: "(", close: "\n)", sourceType: "script" },
  { open: "({", close: "\n})", sourceType: "script" },
] as const;

export function textOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

/** Compilers keep `#secret` in a variable named `_secret` or `_Class_secret`. */
export function privateNameOf(variable: string): string {
  return variable.replace(/^_([A-Z]\w*?_)?/, "#");
}

export function isNative(fn: object): boolean {
  return /^function [^{]*\{ \[native code\] \}$/.test(textOf(fn));
}

/** What is known of a function or a class from its text alone. All closures of one function share it. */
export class ParsedFunction {
  readonly text: string;
  readonly source: string;
  readonly form: CodeUnit["form"];
  readonly sloppy: boolean;
  readonly isArrow: boolean;
  readonly signature: Signature;
  readonly variables = new Map<string, FreeVariable>();
  /** How it uses `this` and `super`, if it does. For a class, neither is looked at. */
  thisUsage: Usage | undefined;
  superUsage: Usage | undefined;
  /** The #private names that it uses but does not declare. */
  readonly privateNames = new Set<string>();
  /** For a class: the text of each method that `source` still defines. */
  readonly members = new Set<string>();
  readonly requests: ModuleRequest[];
  readonly injected: Set<string>;
  /** It holds an `import()` of a file that a bundler has merged into the program. */
  readonly hasInlinedImport: boolean;

  static of(fn: object): ParsedFunction {
    const text = textOf(fn);
    return byText.get(text) ?? byText.set(text, new ParsedFunction(text));
  }

  private constructor(text: string) {
    const { nodes, scopes, root, open, close, sloppy } = parseFunction(text);
    const rewriter = new Rewriter();
    this.text = text;
    this.sloppy = sloppy;
    this.signature = signatureOf(root, { nodes, scopes });
    this.isArrow = root.type === "ArrowFunctionExpression";
    if (root.type === "ClassExpression") {
      this.form = root.superClass ? "derived" : "class";
      rewriter.stripDefinition(root);
      for (const { start, end } of root.body.body.map(asNode)) {
        const member = (open + text).slice(start, end);
        if (!rewriter.isReplaced(start)) this.members.add(member.replace(/^static\b(?!\s*\()\s*/, ""));
      }
    } else if (root.parent.type === "Property") {
      this.form = "method";
      const key = asNode(root.parent.key);
      if (root.parent.computed) rewriter.replace(key.start, key.end, "0");
    } else this.form = "expression";

    for (const node of nodes) {
      rewriter.visit(node);
      if (node.type === "PrivateIdentifier" && !isInClass(node)) this.privateNames.add(`#${node.name}`);
      if ((node.type === "ThisExpression" || node.type === "Super") && sharesThis(node, root))
        this.#addThis(node, rewriter);
    }
    for (const reference of scopes.globalScope?.through ?? []) {
      const node = asNode(reference.identifier as Node);
      if (!rewriter.isReplaced(node.start)) this.#addVariable(reference.identifier.name, node, open.length);
    }
    this.hasInlinedImport = nodes.some(isInlinedImport);
    this.source = rewriter.apply(open + text + close).slice(open.length, -close.length);
    this.requests = rewriter.requests;
    this.injected = rewriter.injected;
  }

  #addThis(node: Node, rewriter: Rewriter): void {
    const { parent } = node;
    if (node.type === "Super") {
      if (this.isArrow) throw new Unserializable("is an arrow function that uses super. Make it a method.");
      this.superUsage ??= new Usage();
      this.superUsage.add(node);
      this.thisUsage ??= new Usage();
      return;
    }
    const isArgument = parent.type === "CallExpression" && parent.arguments[0] === node;
    if (isArgument && forwardsThis(parent)) {
      if (this.isArrow) rewriter.inject(node.start, node.end, Injected.this);
      return;
    }
    if (isArgument && isCallOf(parent, /^__(private|classPrivateField)/)) {
      this.privateNames.add(privateNameOf(calleeName(asNode(parent.arguments[1] ?? node))));
    }
    this.thisUsage ??= new Usage();
    const callee = isArgument ? asNode(parent.callee) : undefined;
    if (!(callee?.type === "MemberExpression" && isBoundToThis(asNode(callee.object)))) this.thisUsage.add(node);
    if (this.isArrow) rewriter.inject(node.start, node.end, Injected.this);
  }

  #addVariable(name: string, node: Node, textStart: number): void {
    if (name === "arguments")
      throw new Unserializable("uses the `arguments` of the function around it. Copy them to a const.");
    const variable = this.variables.get(name) ?? {
      usage: new Usage(),
      offset: node.start - textStart,
      privateStore: false,
    };
    this.variables.set(name, variable);
    variable.usage.add(node);
    variable.privateStore ||= isInClass(node) && isPrivateStore(node);
  }
}

function parseFunction(text: string): Parsed & { root: Node; open: string; close: string; sloppy: boolean } {
  for (const { open, close, sourceType } of FORMS) {
    let parsed: Parsed;
    try {
      parsed = parse(open + text + close, sourceType);
    } catch (error) {
      if (error instanceof SyntaxError) continue;
      throw error;
    }
    const outer = parsed.nodes[2] as Node;
    const root = outer.type === "ObjectExpression" ? asNode((outer.properties[0] as NodeOf<"Property">).value) : outer;
    return { ...parsed, root, open, close, sloppy: sourceType === "script" };
  }
  const name = /^(?:async |get |set |\*)*(#[\w$]+)/.exec(text)?.[1];
  throw new Unserializable(
    name ? `is the #private method ${name}, which cannot leave its class.` : "has text that cannot be parsed.",
  );
}

/** Whether the `this` or `super` at `node` is the one that `root` itself gets. */
function sharesThis(node: Node, root: Node): boolean {
  for (let outer = node.parent; outer !== root; outer = outer.parent) {
    if (outer.type === "ClassBody" || outer.type === "FunctionDeclaration") return false;
    if (
      outer.type === "FunctionExpression" &&
      !(forwardsThis(outer.parent) && outer.parent.type === "CallExpression")
    ) {
      return false;
    }
  }
  return true;
}

/** An async body compiled for an older target: `__awaiter(this, …, function* () { … })`. */
function forwardsThis(call: Node): boolean {
  if (call.type !== "CallExpression" || call.arguments[0]?.type !== "ThisExpression") return false;
  const body = call.arguments.at(-1);
  return body?.type === "FunctionExpression" && (body.generator === true || calleeName(call.callee) === "__generator");
}

function isInClass(node: Node | undefined): boolean {
  return node !== undefined && (node.type === "ClassBody" || isInClass(node.parent));
}

/** `store.set(this, …)`, `store.add(this)` or `helper(this, store, …)`. */
function isPrivateStore({ parent }: Node): boolean {
  const call = parent.type === "MemberExpression" ? parent.parent : parent;
  return call.type === "CallExpression" && call.arguments[0]?.type === "ThisExpression";
}

/** `Promise.resolve().then(() => (init_file(), file_exports))`. */
function isInlinedImport(node: Node): boolean {
  if (node.type !== "SequenceExpression" || node.parent.type !== "ArrowFunctionExpression") return false;
  const [start, exports, ...rest] = node.expressions;
  const then = node.parent.parent;
  const onResolved = then.type === "CallExpression" && then.callee.type === "MemberExpression" && then.callee.object;
  const runsInit =
    start?.type === "CallExpression" && start.callee.type === "Identifier" && start.arguments.length === 0;
  return (
    runsInit && exports?.type === "Identifier" && rest.length === 0 && isCallOf(onResolved || undefined, /^resolve$/)
  );
}
