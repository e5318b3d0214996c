// Turns a module into the body of an async function whose declarations assign to globals. Line numbers are preserved.
import type { AnyNode, ImportDeclaration, Pattern, Program, VariableDeclaration } from "acorn";
import { CELL_SUPPORT, type NodeCell } from "../../../protocol/cell.js";

export function rewrite(code: string, program: Program): NodeCell {
  const rewriter = new Rewriter(code);
  let functions = "";
  let functionsEnd = 0;
  let body = "";
  let end = 0;
  const last = program.body.findLast(({ type }) => type !== "EmptyStatement");
  for (const statement of program.body) {
    const node: AnyNode = ("declaration" in statement && statement.declaration) || statement;
    body += breaks(code.slice(end, node.start));
    end = node.end;
    if (node.type === "FunctionDeclaration" && node.id) {
      rewriter.names.add(node.id.name);
      // Without a name of its own, it calls itself through the global, which a later cell may replace.
      const text = code.slice(node.start, node.id.start) + rewriter.inside(node, false, node.id.end);
      functions += `${breaks(code.slice(functionsEnd, node.start))}${node.id.name}=${text};`;
      functionsEnd = node.end;
      body += breaks(code.slice(node.start, node.end));
    } else if (node.type === "ExpressionStatement" && statement === last) {
      body += `return ${rewriter.text(node, true)};`;
    } else {
      body += `${rewriter.topLevel(node, statement.type === "ExportDefaultDeclaration")};`;
    }
  }
  return { names: [...rewriter.names], functions, body };
}

class Rewriter {
  readonly names = new Set<string>();

  constructor(readonly code: string) {}

  topLevel(node: AnyNode, isDefaultExport: boolean): string {
    const blank = (): string => breaks(this.code.slice(node.start, node.end));
    if (node.type === "ImportDeclaration") return this.#import(node) + blank();
    if (node.type === "VariableDeclaration") return `void(${this.#assignments(node)})`;
    if (node.type === "ClassDeclaration" && node.id) {
      this.names.add(node.id.name);
      return `${node.id.name}=${this.text(node, true)}`;
    }
    if (node.type.startsWith("Export")) return blank();
    return isDefaultExport ? `(${this.text(node, true)})` : this.text(node, true);
  }

  /** `top` is whether the node is outside every function. */
  text(node: AnyNode, top: boolean, parent?: AnyNode): string {
    if (node.type === "ImportExpression") return `${CELL_SUPPORT}.${this.inside(node, top)}`;
    if (node.type === "MetaProperty" && node.meta.name === "import") return `${CELL_SUPPORT}.meta`;
    if (top && node.type === "AwaitExpression") {
      return `await ${CELL_SUPPORT}.guard(${this.inside(node, top, node.start + "await".length)})`;
    }
    if (top && node.type === "VariableDeclaration" && node.kind === "var") {
      const inLoopHead = parent?.type.startsWith("For") && "body" in parent && parent.body !== node;
      return inLoopHead ? this.#assignments(node) : `void(${this.#assignments(node)});`;
    }
    return this.inside(node, top && !/Function|StaticBlock/.test(node.type));
  }

  /** The node's own text from `from` on, with its children rewritten. */
  inside(node: AnyNode, top: boolean, from = node.start): string {
    let text = "";
    let at = from;
    for (const child of childrenOf(node)) {
      if (child.start < at) continue;
      text += this.code.slice(at, child.start) + this.text(child, top, node);
      at = child.end;
    }
    return text + this.code.slice(at, node.end);
  }

  #assignments({ declarations, kind, start }: VariableDeclaration): string {
    let at = start;
    const parts = declarations.map((declarator) => {
      this.#declare(declarator.id);
      const gap = breaks(this.code.slice(at, declarator.start));
      at = declarator.end;
      return gap + this.text(declarator, true) + (declarator.init || kind === "var" ? "" : "=void 0");
    });
    return parts.join();
  }

  #declare(pattern: Pattern | null): void {
    if (pattern?.type === "Identifier") this.names.add(pattern.name);
    else if (pattern?.type === "AssignmentPattern") this.#declare(pattern.left);
    else if (pattern?.type === "RestElement") this.#declare(pattern.argument);
    else if (pattern?.type === "ArrayPattern") for (const element of pattern.elements) this.#declare(element);
    else if (pattern?.type === "ObjectPattern") {
      for (const part of pattern.properties) this.#declare(part.type === "Property" ? part.value : part);
    }
  }

  #import({ specifiers, source, attributes }: ImportDeclaration): string {
    const written = ({ start, end }: AnyNode): string => this.code.slice(start, end);
    const options = attributes?.length ? `,{with:{${attributes.map(written).join()}}}` : "";
    let text = `await ${CELL_SUPPORT}.guard(${CELL_SUPPORT}.namespace(${written(source)}${options}))`;
    const picked: string[] = [];
    for (const specifier of specifiers) {
      const { name } = specifier.local;
      this.names.add(name);
      if (specifier.type === "ImportNamespaceSpecifier") text = `${name}=${text}`;
      else picked.push(`${specifier.type === "ImportSpecifier" ? written(specifier.imported) : "default"}:${name}`);
    }
    return `void({${picked.join()}}=${text})`;
  }
}

/** Returns the children in source order. Of two that start together, as in `{ a = 1 }`, the longer is first. */
function childrenOf(node: AnyNode): AnyNode[] {
  const children: AnyNode[] = Object.values(node)
    .flat()
    .filter((value) => typeof value?.type === "string");
  return children.sort((one, other) => one.start - other.start || other.end - one.end);
}

function breaks(text: string): string {
  return text.replace(/[^\n]+/g, "");
}
