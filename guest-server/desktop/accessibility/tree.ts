// Reads the part of an application's tree that is shown. Calls are pipelined, since round trips are most of the cost.
import { setTimeout as sleep } from "node:timers/promises";
import { type Application, asPath, asPaths, asRegion, asText, Coordinates } from "./application.js";
import { Role, State } from "./constants.js";
import { gtk4Name, onlyDrawn } from "./gtk4.js";
import { flatten, has, type TreeNode } from "./node.js";

export const MAX_NODES = 20_000;
export const MAX_DEPTH = 200;
/** How long Chromium gets to build a page's tree, after it is first asked. */
const PAGE_WAIT_MS = 3000;
const PAGE_POLL_MS = 50;
const MATCH_ALL = 1;
const IN_TREE_ORDER = 1;
const SHOWING_RULE = [[1 << State.showing, 0], MATCH_ALL, {}, MATCH_ALL, [], MATCH_ALL, [], MATCH_ALL, false];

/** The browsers that have been asked for their pages before, by their names on the bus and their pids. */
const awake = new Set<string>();

export class TreeReader {
  /** Whether a limit was reached. */
  isCut = false;
  /** GTK 4 knows no screen positions, and marks only its windows as showing. */
  isGtk4 = false;
  isChromium = false;
  pid: number | undefined;
  readonly #seen = new Set<string>();

  constructor(readonly app: Application) {}

  /** Returns the top-level nodes, without their children. */
  async windows(): Promise<TreeNode[]> {
    const { app } = this;
    const [, root] = app.root;
    const [toolkit, version, [children], pid] = await Promise.all([
      app.property(root, "Application.ToolkitName"),
      app.property(root, "Application.Version"),
      app.call(root, "Accessible.GetChildren"),
      app.pid(),
    ]);
    this.pid = pid;
    this.isGtk4 = /^gtk$/i.test(asText(toolkit)) && !/^[23]\./.test(asText(version));
    this.isChromium = toolkit === "Chromium";
    this.#seen.add(root);
    return this.#readShown(asPaths(children));
  }

  /** Reads a top-level node's descendants. A popup is not expected to hold a page. */
  async fill(window: TreeNode, isPopup: boolean): Promise<void> {
    if (this.isChromium && !isPopup) await this.#fillBrowser(window);
    else await this.#fillOnce(window);
  }

  /** Chromium builds its pages' trees only once something has asked for a node's attributes, and takes a moment. */
  async #fillBrowser(window: TreeNode): Promise<void> {
    const key = `${this.app.root[0]} ${this.pid}`;
    const deadline = performance.now() + (awake.has(key) ? 0 : PAGE_WAIT_MS);
    await this.app.call(window.path, "Accessible.GetAttributes");
    for (;;) {
      await this.#fillOnce(window);
      const nodes = flatten(window);
      const pages = nodes.filter(({ role }) => role === Role.webDocument);
      await Promise.all(pages.map(({ path }) => this.app.call(path, "Accessible.GetAttributes")));
      if (pages.length > 0 && pages.every((page) => page.children.length > 0 && !has(page, State.busy))) break;
      if (performance.now() > deadline || this.app.failure) break;
      for (const { path } of nodes.slice(1)) this.#seen.delete(path);
      window.children = [];
      await sleep(PAGE_POLL_MS);
    }
    awake.add(key);
  }

  async #fillOnce(window: TreeNode): Promise<void> {
    // One search inside the application spares a call for each hidden node. GTK 4 and Qt cannot search.
    const [found] = await this.app.call(
      window.path,
      "Collection.GetMatches",
      "(aiia{ss}iaiiasib)uib",
      SHOWING_RULE,
      IN_TREE_ORDER,
      MAX_NODES,
      true,
    );
    if (asPaths(found).length > 0) await this.#assemble(window, asPaths(found));
    else await this.#walk(window, 0);
  }

  async #walk(parent: TreeNode, depth: number): Promise<void> {
    const paths = asPaths((await this.app.call(parent.path, "Accessible.GetChildren"))[0]);
    if (depth >= MAX_DEPTH) {
      this.isCut ||= paths.length > 0;
      return;
    }
    const shown = await this.#readShown(paths);
    for (const child of this.isGtk4 ? await onlyDrawn(parent, shown) : shown) adopt(parent, child);
    await Promise.all(parent.children.map((child) => this.#walk(child, depth + 1)));
  }

  /** Builds a tree from a list in the tree's order. A node whose parent is hidden goes under its nearest shown ancestor. */
  async #assemble(window: TreeNode, found: string[]): Promise<void> {
    const paths = this.#admit(found);
    const shown = new Set([window.path, ...paths]);
    const parentOf = async (path: string): Promise<{ path?: string; isDirect: boolean }> => {
      let at: string | undefined = path;
      let steps = 0;
      for (; at && steps < MAX_DEPTH && (steps === 0 || !shown.has(at)); steps++)
        at = asPath(await this.app.property(at, "Accessible.Parent"));
      return { path: at, isDirect: steps === 1 };
    };
    const read = await Promise.all(
      paths.map((path) => Promise.all([this.#read(path, this.#statesOf(path)), parentOf(path)])),
    );
    // Only earlier nodes can be parents, so the result has no cycle whatever the application says.
    const placed = new Map<string | undefined, { node: TreeNode; depth: number }>();
    for (const [node, { path, isDirect }] of read) {
      const { node: parent, depth } = placed.get(path) ?? { node: window, depth: 0 };
      placed.set(node.path, { node, depth: depth + 1 });
      this.isCut ||= depth >= MAX_DEPTH;
      // Chromium's address bar says that it is showing even when its toolbar is hidden.
      const isStray = this.isChromium && !isDirect && !parent.page && node.role !== Role.webDocument;
      if (depth < MAX_DEPTH && !isStray) adopt(parent, node);
    }
  }

  async #readShown(paths: string[]): Promise<TreeNode[]> {
    const nodes = await Promise.all(
      this.#admit(paths).map(async (path) => {
        const states = await this.#statesOf(path);
        return has({ states }, this.isGtk4 ? State.visible : State.showing) ? this.#read(path, states) : undefined;
      }),
    );
    return nodes.filter((node) => node !== undefined);
  }

  /** Returns the paths that are new, as far as the limit allows. */
  #admit(paths: string[]): string[] {
    return paths.filter((path) => {
      if (this.#seen.has(path)) return false;
      this.isCut ||= this.#seen.size >= MAX_NODES;
      return this.#seen.size < MAX_NODES && this.#seen.add(path);
    });
  }

  async #statesOf(path: string): Promise<number[]> {
    const [words] = await this.app.call(path, "Accessible.GetState");
    return Array.isArray(words) ? words.slice(0, 2).map(Number) : [];
  }

  async #read(path: string, pendingStates: number[] | Promise<number[]>): Promise<TreeNode> {
    const { app } = this;
    const [[role], name, [box], states] = await Promise.all([
      app.call(path, "Accessible.GetRole"),
      app.property(path, "Accessible.Name").then(asText),
      app.call(path, "Component.GetExtents", "u", this.isGtk4 ? Coordinates.window : Coordinates.screen),
      pendingStates,
    ]);
    const ownName = this.isGtk4 ? gtk4Name(name, role) : name;
    return { app, path, role: Number(role), name: ownName, states, box: asRegion(box), children: [] };
  }
}

function adopt(parent: TreeNode, child: TreeNode): void {
  child.parent = parent;
  child.page = parent.page ?? (child.role === Role.webDocument ? child : undefined);
  parent.children.push(child);
}
