import { cached } from "../../common/lru.js";
import { asNode, type Node, type NodeOf, staticKey } from "./syntax.js";

/** What a function does with a value. Only the parts that it uses are sent. */
export class Usage {
  /** The value itself is passed on, or read in a way that cannot be known from the text. */
  whole = false;
  /** It is called as a method of the value that holds it. */
  called = false;
  assigned = false;
  /** `typeof` is taken of it. */
  typed = false;
  readonly keys = new Map<string, Usage>();

  at(key: string): Usage {
    return cached(this.keys, key, () => new Usage());
  }

  /** Records what is done with the value of the expression `node`. */
  add(node: Node): void {
    const { parent } = node;
    if (parent.type === "ChainExpression") this.add(parent);
    // `(0, lib.fn)()` is a call without a receiver. Any other sequence, such as one that counts coverage, changes nothing.
    else if (parent.type === "SequenceExpression" && parent.expressions.at(-1) === node && !isCallee(parent))
      this.add(parent);
    else if (parent.type === "MemberExpression" && parent.object === node) this.#addMember(parent);
    else if (parent.type === "VariableDeclarator" && parent.init === node) this.#addPattern(asNode(parent.id));
    else if (parent.type === "UnaryExpression" && parent.operator === "typeof") this.typed = true;
    else if (isAssigned(node)) {
      this.assigned = true;
      this.whole ||= !(parent.type === "AssignmentExpression" && parent.operator === "=");
    } else if (!isOnlyTested(node)) {
      this.whole = true;
      this.called ||= isCallee(node);
    }
  }

  /** The path to the first part that is assigned to. */
  firstAssigned(): string[] | undefined {
    if (this.assigned) return [];
    for (const [key, usage] of this.keys) {
      const path = key === "lastIndex" ? undefined : usage.firstAssigned();
      if (path) return [key, ...path];
    }
    return undefined;
  }

  #addMember(member: NodeOf<"MemberExpression">): void {
    const key = staticKey(member.property, member.computed);
    if (key === undefined || key === "__proto__") this.whole = true;
    else if (member.object.type === "ThisExpression" && isBoundToThis(member)) {
      Object.assign(this.at(key), { whole: true, called: true });
    } else this.at(key).add(member);
  }

  #addPattern(pattern: Node): void {
    if (pattern.type === "AssignmentPattern") {
      this.#addPattern(asNode(pattern.left));
      return;
    }
    this.whole ||= pattern.type !== "ObjectPattern";
    for (const property of pattern.type === "ObjectPattern" ? pattern.properties : []) {
      const key = property.type === "Property" ? staticKey(property.key, property.computed) : undefined;
      if (key === undefined || property.type !== "Property") this.whole = true;
      else this.at(key).#addPattern(asNode(property.value));
    }
  }
}

/** Whether `member` is the `this.method` of `this.method.bind(this)`, or of `.call` or `.apply`. */
export function isBoundToThis(member: Node): boolean {
  const { parent } = member;
  if (member.type !== "MemberExpression" || member.object.type !== "ThisExpression") return false;
  if (parent.type !== "MemberExpression" || !isCallee(parent)) return false;
  const [receiver] = parent.parent.type === "CallExpression" ? parent.parent.arguments : [];
  return (
    receiver?.type === "ThisExpression" && /^(bind|call|apply)$/.test(staticKey(parent.property, parent.computed) ?? "")
  );
}

function isCallee(node: Node): boolean {
  const { parent } = node;
  return parent.type === "CallExpression" ? parent.callee === node : parent.type === "TaggedTemplateExpression";
}

function isAssigned(node: Node): boolean {
  const { parent } = node;
  switch (parent.type) {
    case "AssignmentExpression":
    case "AssignmentPattern":
    case "ForInStatement":
    case "ForOfStatement":
      return parent.left === node;
    case "UnaryExpression":
      return parent.operator === "delete";
    case "Property":
      return parent.parent.type === "ObjectPattern" && parent.value === node;
    default:
      return parent.type === "UpdateExpression" || parent.type === "ArrayPattern" || parent.type === "RestElement";
  }
}

/** Whether the expression only tests that the value exists. */
function isOnlyTested(node: Node): boolean {
  const { parent } = node;
  switch (parent.type) {
    case "IfStatement":
    case "ConditionalExpression":
      return parent.test === node;
    case "UnaryExpression":
      return parent.operator === "!";
    case "LogicalExpression":
      return (parent.operator === "&&" && parent.left === node) || isOnlyTested(parent);
    case "BinaryExpression": {
      const other = parent.left === node ? parent.right : parent.left;
      const nothing =
        (other.type === "Literal" && other.raw === "null") ||
        (other.type === "Identifier" && other.name === "undefined") ||
        (other.type === "UnaryExpression" && other.operator === "void");
      return nothing && /^[!=]==?$/.test(parent.operator);
    }
    default:
      return false;
  }
}
