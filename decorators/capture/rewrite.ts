import { Injected } from "../../protocol/code.js";
import { Unserializable } from "../../protocol/values/survey.js";
import { asNode, calleeName, isCallOf, literalText, type Node, type NodeOf } from "./syntax.js";

/** A literal specifier in a function's `import()` or `require()`. */
export interface ModuleRequest {
  specifier: string;
  style: "import" | "require";
}

/** Changes a function's text so that it runs in the guest. Every change keeps lines and columns where they were. */
export class Rewriter {
  readonly requests: ModuleRequest[] = [];
  readonly injected = new Set<string>();
  readonly #edits: { start: number; end: number; text: string }[] = [];

  replace(start: number, end: number, text = ""): void {
    if (!this.isReplaced(start)) this.#edits.push({ start, end, text });
  }

  inject(start: number, end: number, name: string, after = ""): void {
    this.injected.add(name);
    this.replace(start, end, name + after);
  }

  isReplaced(position: number): boolean {
    return this.#edits.some(({ start, end }) => start <= position && position < end);
  }

  apply(source: string): string {
    let result = source;
    for (const { start, end, text } of this.#edits) {
      const blank = source.slice(start + text.length, end).replace(/[^\n]/g, " ");
      result = result.slice(0, start) + text + blank + result.slice(end);
    }
    return result;
  }

  /** Must be called on outer nodes before inner ones. */
  visit(node: Node): void {
    if (node.type === "ImportExpression") {
      this.#request(node.source, "import");
      this.inject(node.start, node.start + "import".length, Injected.import);
    } else if (node.type === "MetaProperty" && node.meta.name === "import") {
      this.inject(node.start, node.end, Injected.meta);
    } else if (node.type === "UpdateExpression" && isCoverageCounter(asNode(node.argument))) {
      this.replace(node.start, node.end, "0");
    } else if (node.type === "CallExpression" && !this.isReplaced(node.start)) {
      this.#visitCall(node);
    }
  }

  /**
   * Removes what a class evaluates once, when it is defined. The host has already done that, and sends the results:
   * the parent, the static fields, and methods with computed names.
   */
  stripDefinition(definition: NodeOf<"ClassExpression">): void {
    const { superClass, body } = definition;
    if (superClass) this.inject(asNode(superClass).start, asNode(superClass).end, Injected.base);
    for (const member of body.body.map(asNode)) {
      const isField = member.type === "PropertyDefinition";
      const computed = (isField || member.type === "MethodDefinition") && member.computed && !isFixed(member.key);
      if (isField && member.static && member.key.type === "PrivateIdentifier") {
        throw new Unserializable(
          `has the static #private field #${member.key.name}, which cannot be read. Make it public.`,
        );
      }
      if (isField && computed && !member.static) {
        throw new Unserializable("has a field with a computed name. Assign that field in the constructor.");
      }
      if (computed || member.type === "StaticBlock" || (isField && member.static)) {
        this.replace(member.start, member.end, ";");
      }
    }
  }

  #visitCall(call: NodeOf<"CallExpression">): void {
    const name = calleeName(call.callee);
    const [first, second] = call.arguments.map(asNode);
    if (!first) return;
    if (call.callee.type === "Identifier" && name === "require") this.#request(first, "require");
    else if (name === "__vite_ssr_dynamic_import__") this.#request(first, "import");
    else if (/^__name\d*$/.test(name) && second && alreadyNamed(first, second)) {
      // Left in, it would also break a function that this one hands to a browser as text.
      this.replace(call.start, first.start, "(");
      this.replace(first.end, call.end, ")");
    } else if (isCompiledImport(call, first)) {
      const specifier = asNode((first as NodeOf<"CallExpression">).arguments[0] as Node);
      this.#request(specifier, "import");
      this.inject(call.start, specifier.start, Injected.interopImport, "(");
      this.replace(specifier.end, call.end, ")");
    }
  }

  #request(node: Parameters<typeof literalText>[0], style: ModuleRequest["style"]): void {
    const specifier = literalText(node);
    if (specifier !== undefined) this.requests.push({ specifier, style });
  }
}

/** `import("x")` compiled to CommonJS: `Promise.resolve().then(() => interop(require("x")))`. */
function isCompiledImport(call: Node, argument: Node): boolean {
  const inThen = call.parent.type === "ArrowFunctionExpression" && isCallOf(call.parent.parent, /^then$/);
  const isInterop = isCallOf(call, /^(__importStar|__toESM|_interopRequireWildcard|_interop_require_wildcard|\w\w?)$/);
  return inThen && isInterop && isCallOf(argument, /^require$/);
}

/** Istanbul's `cov_1a2b().s[3]`. */
function isCoverageCounter(node: Node): boolean {
  return node.type === "MemberExpression" ? isCoverageCounter(asNode(node.object)) : isCallOf(node, /^cov_\w+$/);
}

/** Whether the language gives `value` the name that esbuild's `__name(value, name)` sets. */
function alreadyNamed(value: Node, name: Node): boolean {
  if (value.type === "Identifier") return value.name === literalText(name);
  return value.type === "ArrowFunctionExpression" || (value.type === "FunctionExpression" && !value.id);
}

/** A literal, or a well-known symbol. */
function isFixed(key: NodeOf<"MethodDefinition">["key"]): boolean {
  const owner = key.type === "MemberExpression" && !key.computed ? key.object : undefined;
  return key.type === "Literal" || (owner?.type === "Identifier" && owner.name === "Symbol");
}
