import { realpathSync } from "node:fs";
import { SourceMap, type SourceMapPayload } from "node:module";
import path from "node:path";
import { compileFunction, runInThisContext } from "node:vm";
import { CELL_SUPPORT, type NodeCell } from "../../protocol/cell.js";
import { Modules } from "./modules.js";

/** How many cells' source maps are kept, for errors in the functions that those cells defined. */
const MAX_MAPS = 1000;
const END_OF_LINE = 1e9;
/** Packages look for these to learn where they run. */
const PROBED_NAMES = ["window", "document", "self", "navigator", "location", "define", "module", "exports"];

/** A cell has no file, so its relative imports start from the working folder. */
function located(specifier: string): string {
  return /^\.\.?\//.test(specifier) ? path.resolve(specifier) : specifier;
}

/** An interpreter's global scope, and the cells that have run in it. */
export class Cells {
  readonly #env: string;
  readonly #link: string;
  readonly #declared = new Set<string>();
  readonly #mappings = new Map<number, string>();
  #loaded: Modules | undefined;
  /** Names that only cells may see. Made when first needed, since it slows their look-up of every other name. */
  #shadows: Record<string, unknown> | undefined;
  #count = 0;

  constructor(env: string, npmFolder: string) {
    this.#env = env;
    this.#link = npmFolder;
    const require = Object.assign(
      (specifier: string) => this.#modules().require(located(specifier)),
      this.#modules().require,
    );
    Object.assign(globalThis, { require });
  }

  /** Once `turn.over` is set, the cell never resumes from a top-level `await`. */
  async run({ names, functions, body, mappings }: NodeCell, turn: { over: boolean }): Promise<unknown> {
    const filename = `<cell ${++this.#count}>`;
    if (mappings) this.#mappings.set(this.#count, mappings);
    this.#mappings.delete(this.#count - MAX_MAPS);
    for (const name of names) this.#declare(name);
    const options = { filename, contextExtensions: this.#shadows && [this.#shadows] };
    const modules = (): Modules => this.#modules();
    const support = {
      import: (specifier: string, options?: object) => modules().import(located(String(specifier)), options),
      namespace: async (specifier: string, options?: object) =>
        modules().namespaceOf(await modules().import(located(specifier), options), "interop"),
      get meta() {
        return modules().meta;
      },
      guard: (awaited: unknown) =>
        Promise.resolve(awaited).finally(() => (turn.over ? new Promise(() => {}) : undefined)),
    };
    if (functions) compileFunction(functions, [CELL_SUPPORT], options)(support);
    return compileFunction(`return(async()=>{${body}\n})()`, [CELL_SUPPORT], options)(support);
  }

  /** Maps an error's stack to the user's source lines, and removes the worker's own frames. */
  explain(thrown: unknown): unknown {
    this.#modules().explain(thrown);
    if (!(thrown instanceof Error) || typeof thrown.stack !== "string") return thrown;
    const lines = thrown.stack.split("\n");
    const own = lines.findIndex((line) => line.startsWith("    at ") && line.includes(__filename));
    const kept = lines.filter((line, index) => own < 0 || index < own || line.includes("<cell "));
    const stack = kept
      .join("\n")
      .replace(
        /<cell (\d+)>:(\d+):\d+/g,
        (_, cell, line) => `<cell ${cell}>:${this.#sourceLine(Number(cell), Number(line))}`,
      );
    // The last frame of a cell that threw at once is the call of its own wrapper.
    Reflect.set(thrown, "stack", stack.replace(/(\n {4}at (<cell \d+>):\d+)\n {4}at \2:\d+$/, "$1"));
    return thrown;
  }

  #declare(name: string): void {
    if (this.#declared.has(name)) return;
    this.#declared.add(name);
    if (name in globalThis || PROBED_NAMES.includes(name)) {
      this.#shadows ??= Object.create(null) as Record<string, unknown>;
      this.#shadows[name] = undefined;
    } else runInThisContext(`let ${name}`);
  }

  #sourceLine(cell: number, line: number): number {
    const mappings = this.#mappings.get(cell);
    if (!mappings) return line;
    const map = new SourceMap({ version: 3, sources: [""], names: [], mappings } as unknown as SourceMapPayload);
    const entry = map.findEntry(line - 1, END_OF_LINE);
    return "originalLine" in entry ? entry.originalLine + 1 : line;
  }

  /** Node caches where a symlink points, so each generation is loaded by its real path. */
  #modules(): Modules {
    let folder = this.#loaded?.meta.dirname ?? this.#link;
    try {
      folder = realpathSync.native(this.#link);
    } catch {
      // The environment was removed. Its last folder is held until this process ends.
    }
    if (this.#loaded?.meta.dirname !== folder) this.#loaded = new Modules(this.#env, folder);
    return this.#loaded;
  }
}
