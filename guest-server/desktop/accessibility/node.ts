import type { Region } from "../../../protocol/desktop/types.js";
import type { Application } from "./application.js";
import type { State } from "./constants.js";

/** A node of an accessibility tree that its application says is shown. It may still be clipped or covered. */
export interface TreeNode {
  app: Application;
  path: string;
  role: number;
  name: string;
  /** Two words of bits. */
  states: number[];
  box: Region;
  parent?: TreeNode;
  children: TreeNode[];
  /** The outermost web page that it is in, or is. */
  page?: TreeNode;
}

export function has({ states }: Pick<TreeNode, "states">, state: (typeof State)[keyof typeof State]): boolean {
  return (((states[state >> 5] ?? 0) >>> (state & 31)) & 1) === 1;
}

/** Whether `inner` is `outer` or a descendant of it. */
export function isWithin(inner: TreeNode | undefined, outer: TreeNode): boolean {
  for (let node = inner; node; node = node.parent) if (node === outer) return true;
  return false;
}

/** The node and its descendants, in the tree's order. */
export function flatten(node: TreeNode, into: TreeNode[] = []): TreeNode[] {
  into.push(node);
  for (const child of node.children) flatten(child, into);
  return into;
}
