// Warns when the program has configured a package that a function uses, since the guest's copy is not configured.
import type { Scope } from "eslint";
import { cached } from "../../common/lru.js";
import { type PackageImport, packageName } from "../../common/node-packages.js";
import { inspector } from "./inspector.js";
import { packageRoot } from "./packages.js";
import { fileOf, Script } from "./script.js";
import type { Site } from "./site.js";
import { locationIn } from "./stacks.js";
import { asNode, isCallOf, type Node } from "./syntax.js";

/** A statement such as `dayjs.extend(utc)` or `axios.defaults.baseURL = url`. */
interface Setting {
  text: string;
  location: string;
}

const VERBS =
  "extend|use|mixin|plugin|locale|config|configure|init|install|(?:set|add|register|enable|define|update)(?:[A-Z]\\w*)?";
/** Finds candidates in a script's text, so that most scripts are never parsed. The group is the first name. */
const CANDIDATE = new RegExp(
  `(?<![\\w$.])([A-Za-z_$][\\w$]*)(?=(?:\\.[\\w$]+)*(?<=\\b(?:${VERBS}))\\)?\\(|(?:\\.[\\w$]+)+ ?=[^=])`,
  "g",
);
/** How far before its specifier an import's name may be. */
const IMPORT_LENGTH = 300;

const settingsByPackage = new Map<string, Setting[]>();

/** Warns once for each package. A setting that the sent code repeats, as a `perWorker` factory may, is not lost. */
export function warnOfHostSettings(name: string, sites: Site[], imports: PackageImport[]): void {
  for (const { name: used } of imports) {
    const lost = cached(settingsByPackage, used, findSettings).filter(
      ({ text }) => !sites.some(({ parsed }) => compact(parsed.text).includes(text)),
    );
    if (lost.length === 0) continue;
    settingsByPackage.set(used, []);
    process.emitWarning(
      `${name} uses ${used}, which is configured at ${lost.map(({ location }) => location).join(" and ")}. ` +
        "The computer loads its own copy, without that configuration. Repeat it there: " +
        "const configured = perWorker(() => { /* configure the package, and return it */ }), and use configured().",
      "SandcallWarning",
    );
  }
}

function findSettings(name: string): Setting[] {
  const mention = new RegExp(`["'/]${name.replaceAll(".", "\\.")}["'/]`, "g");
  return (inspector()?.scripts() ?? []).flatMap((info) => {
    const file = fileOf(info);
    const source = file && !packageRoot(file) ? (inspector()?.sourceOf(info.scriptId) ?? "") : "";
    const imports = [...source.matchAll(mention)].map(({ index }) =>
      source.slice(Math.max(index - IMPORT_LENGTH, 0), index),
    );
    if (imports.length === 0) return [];
    const imported = new Set(imports.join(" ").match(/[\w$]+/g));
    return [...source.matchAll(CANDIDATE)].flatMap(({ 1: root = "", index }) => {
      const script = imported.has(root) ? Script.byId(info.scriptId) : undefined;
      return (script && settingAt(script, index, name)) ?? [];
    });
  });
}

function settingAt(script: Script, offset: number, name: string): Setting | undefined {
  const variable = script.variableAt(offset);
  const use = variable?.references.find(({ identifier }) => asNode(identifier as Node).start === offset);
  if (!use || !variable) return undefined;
  const home = variable.scope.variableScope;
  if (isInArgument(use.from, home)) return undefined;
  if (packageName(script.factsAt(offset)?.origin?.specifier ?? "") !== name) return undefined;
  let node = asNode(use.identifier as Node);
  while (/^(Member|Sequence)Expression$/.test(node.parent.type)) node = node.parent;
  const { parent } = node;
  const isTarget =
    parent.type === "CallExpression"
      ? parent.callee === node
      : parent.type === "AssignmentExpression" && parent.left === node;
  // A call whose result is used, as in `const schema = z.set(…)`, makes something instead of changing the package.
  const statement = parent.parent.type === "SequenceExpression" ? parent.parent.parent : parent.parent;
  if (!isTarget || statement.type !== "ExpressionStatement") return undefined;
  if (use.from.variableScope !== home && changesItsArgument(parent, script)) return undefined;
  return { text: compact(script.source.slice(parent.start, parent.end)), location: locationIn(script, offset) };
}

/** A function that is written as an argument, as to `sandboxed()` or `perWorker`, may never run on the host. */
function isInArgument(from: Scope.Scope, home: Scope.Scope): boolean {
  for (let scope: Scope.Scope | null = from; scope && scope !== home; scope = scope.upper) {
    if (scope.type !== "function") continue;
    let node = asNode(scope.block);
    // esbuild wraps a function in this call to keep its name.
    if (isCallOf(node.parent, /^__name\d*$/)) node = node.parent;
    if (node.parent.type === "CallExpression" && node.parent.callee !== node) return true;
  }
  return false;
}

/** Whether a call is like `_.set(row, "a", 1)`, whose first argument is the program's own object. */
function changesItsArgument(call: Node, script: Script): boolean {
  if (call.type !== "CallExpression" || call.arguments.length < 2) return false;
  let target = call.arguments[0] as Node;
  while (target.type === "MemberExpression") target = target.object as Node;
  return target.type === "ThisExpression" || (target.type === "Identifier" && !script.factsAt(target.start)?.origin);
}

function compact(code: string): string {
  return code.replace(/\s+/g, "");
}
