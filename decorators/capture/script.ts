import type { Debugger } from "node:inspector";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Scope } from "eslint";
import { LruCache } from "../../common/lru.js";
import type { ImportRef } from "../../protocol/code.js";
import { inspector, type ScriptInfo } from "./inspector.js";
import { originOf } from "./origins.js";
import { packageSpecifier } from "./packages.js";
import { asNode, isLoop, type Node, type Parsed, parse, staticKey } from "./syntax.js";

/** What is known of a variable from its script's text. */
export interface Facts {
  /** Once set, it is never set again, so one reading serves every call. */
  stable: boolean;
  /** The built-in or package that it comes from. */
  origin?: ImportRef;
  /** It is a copy of another variable's value, or of a part of it, and not itself an import. */
  alias?: boolean;
}

const UNKNOWN: Facts = { stable: false };
const scripts = new LruCache<string, Script>(32);

export function fileOf({ url }: ScriptInfo): string | undefined {
  if (url.startsWith("file:")) return fileURLToPath(url);
  return url.startsWith("/") ? url : undefined;
}

/** A script as it ran, after any compiler. */
export class Script {
  readonly info: ScriptInfo;
  readonly source: string;
  #parsed: Parsed | null | undefined;
  #variables: Map<number, Scope.Variable | null> | undefined;

  static byId(scriptId: string): Script | undefined {
    const known = scripts.get(scriptId);
    if (known) return known;
    const info = inspector()?.script(scriptId);
    return info && scripts.set(scriptId, new Script(info, inspector()?.sourceOf(scriptId) ?? ""));
  }

  private constructor(info: ScriptInfo, source: string) {
    this.info = info;
    this.source = source;
  }

  /** Where `text` starts. V8's location for a function lies inside its text, at the parameters or the constructor. */
  startOf(text: string, { lineNumber, columnNumber = 0 }: Debugger.Location): number {
    const line = lineNumber - this.info.startLine;
    const lineStart = line === 0 ? -this.info.startColumn : (this.#lineStarts()[line] ?? 0);
    return this.source.lastIndexOf(text, lineStart + columnNumber);
  }

  /** Zero-based, as the script's source map counts. */
  positionOf(offset: number): { line: number; column: number } {
    const starts = this.#lineStarts();
    const line = starts.findLastIndex((start) => start <= offset);
    const column = offset - (starts[line] ?? 0) + (line === 0 ? this.info.startColumn : 0);
    return { line: line + this.info.startLine, column };
  }

  /** For the variable that the identifier at `offset` names. Undefined if the script does not declare it. */
  factsAt(offset: number): Facts | undefined {
    const parsed = this.#parse();
    if (!parsed) return UNKNOWN;
    const variable = this.variableAt(offset);
    return variable ? this.#factsOf(variable, 0) : undefined;
  }

  variableAt(offset: number): Scope.Variable | undefined {
    this.#variables ??= new Map(
      this.#parse()?.scopes.scopes.flatMap(({ references }) =>
        references.map(({ identifier, resolved }) => [asNode(identifier as Node).start, resolved] as const),
      ),
    );
    return this.#variables.get(offset) ?? undefined;
  }

  #factsOf(variable: Scope.Variable, hops: number): Facts {
    if (!isStable(variable)) return UNKNOWN;
    const found = originOf(variable, this);
    if (!found) return { stable: true };
    const { alias, ...ref } = found;
    const facts = this.#follow(ref, hops);
    const isLive = variable.defs[0]?.type === "ImportBinding";
    return { ...facts, stable: facts.stable || !isLive, alias };
  }

  /** An import from one of the user's own ES modules is whatever that module's export is. */
  #follow(ref: ImportRef, hops: number): Facts {
    const specifier = packageSpecifier(ref.specifier, fileOf(this.info));
    if (specifier) return { stable: true, origin: { ...ref, specifier } };
    const [name, ...path] = ref.path;
    if (name === undefined) return { stable: true };
    if (ref.style !== "import" || hops > 16 || !ref.specifier.startsWith(".")) return UNKNOWN;
    const url = new URL(ref.specifier, pathToFileURL(fileOf(this.info) ?? ".")).href;
    const info = inspector()?.scriptAt([url, url.replace(/js$/, "ts"), `${url}.ts`, `${url}/index.ts`]);
    const exporter = info && Script.byId(info.scriptId);
    const { stable, origin, alias } = exporter ? exporter.#exported(name, hops + 1) : UNKNOWN;
    if (!origin || alias) return { stable };
    return { stable, origin: { ...origin, path: [...origin.path, ...path], promisified: ref.promisified } };
  }

  #exported(name: string, hops: number): Facts {
    const parsed = this.#parse();
    const byName = (local: string): Facts => {
      const variable = parsed?.scopes.globalScope?.childScopes[0]?.set.get(local);
      return variable ? this.#factsOf(variable, hops) : UNKNOWN;
    };
    const from = (source: unknown, key: string): Facts =>
      this.#follow({ specifier: String(source), style: "import", path: [key] }, hops);
    for (const node of parsed?.nodes ?? []) {
      if (node.type === "ExportDefaultDeclaration" && name === "default") return { stable: true };
      if (node.type !== "ExportNamedDeclaration") continue;
      const declared = node.declaration ? parsed?.scopes.getDeclaredVariables(node.declaration) : [];
      if (declared?.some((variable) => variable.name === name)) return byName(name);
      const match = node.specifiers.find(({ exported }) => staticKey(exported, false) === name);
      const local = match && staticKey(match.local, false);
      if (local) return node.source ? from(node.source.value, local) : byName(local);
    }
    const stars = parsed?.nodes.filter((node) => node.type === "ExportAllDeclaration" && !node.exported) ?? [];
    const [only] = stars;
    return stars.length === 1 && only?.type === "ExportAllDeclaration" ? from(only.source.value, name) : UNKNOWN;
  }

  #lineStarts(): number[] {
    return [0, ...Array.from(this.source.matchAll(/\r\n|[\n\r\u2028\u2029]/g), (end) => end.index + end[0].length)];
  }

  #parse(): Parsed | null {
    try {
      if (this.#parsed === undefined) this.#parsed = parse(this.source, this.info.isModule ? "module" : "script");
    } catch {
      // Syntax that the parser does not know yet. Variables are then read anew for each call.
      this.#parsed = null;
    }
    return this.#parsed;
  }
}

function isStable({ defs, references }: Scope.Variable): boolean {
  const writes = references.filter((reference) => reference.isWrite());
  const [definition] = defs;
  if (defs.length !== 1 || writes.some(({ init }) => !init)) return false;
  if (definition?.type !== "Variable" || definition.parent.kind !== "var") return true;
  // A `var` in a loop is one variable that is initialised many times.
  for (let node = asNode(definition.node); node && !node.type.includes("Function"); node = node.parent) {
    if (isLoop(node)) return false;
  }
  return true;
}
