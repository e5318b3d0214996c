// Checks the import rules of docs/architecture.md, and that no imports form a cycle.
// Argument: the project's folder, by default this one.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";

const BASE = ["common/", "protocol/"];
const HOST_API = [...BASE, "host/index.ts"];
/** From the top down. Each may import those after it. */
const HOST_LAYERS = [
  "host/index.ts",
  "host/computer/",
  "host/features/",
  "host/daemon/",
  "host/lifecycle/",
  "host/snapshots/",
  "host/providers/",
  "host/link/",
  "host/network/",
  "host/state/",
  "host/options/",
];

/** What each part may import of the project, beside itself: a folder, one file, or the package by its name. */
const RULES = {
  "common/": [],
  "protocol/": ["common/"],
  "guest-server/": BASE,
  ...Object.fromEntries(HOST_LAYERS.map((layer, index) => [layer, [...BASE, ...HOST_LAYERS.slice(index + 1)]])),
  "decorators/": HOST_API,
  "agents/": HOST_API,
  "servers/": [...HOST_API, "agents/"],
  "cli/": [...BASE, "host/", "decorators/", "agents/", "servers/"],
  "web/": [],
  "index.ts": [...HOST_API, "decorators/", "servers/"],
  "guest.ts": ["guest-server/"],
  "examples/": ["sandcall", "sandcall/"],
};
/** Pages run in a browser, so they may take types from these and nothing else. */
const TYPES_FOR_WEB = [...BASE, "host/", "agents/", "servers/"];

const covers = (rule, path) => (rule.endsWith("/") ? path.startsWith(rule) : path === rule);

function sourceFiles() {
  return [...new Set(Object.keys(RULES).map((part) => part.split("/")[0]))]
    .filter((top) => existsSync(top))
    .flatMap((top) =>
      top.endsWith(".ts") ? top : readdirSync(top, { recursive: true }).map((name) => `${top}/${name}`),
    )
    .filter((file) => /\.[cm]?[jt]s$/.test(file) && !file.includes("node_modules"));
}

/** The file's imports of the project, by a path or by the package's name. */
function importsOf(file) {
  const text = readFileSync(file, "utf8");
  return ts.preProcessFile(text, true, true).importedFiles.flatMap(({ fileName: specifier, pos }) => {
    if (!/^sandcall($|\/)|^[./]/.test(specifier)) return [];
    const path = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : specifier;
    const before = text.slice(0, pos);
    const typeOnly = /\b(import|export) type [^;]*$/.test(before);
    return { specifier, target: path.replace(/\.js$/, ".ts"), line: before.split("\n").length, typeOnly };
  });
}

function* brokenRules(file, imports) {
  const part = Object.keys(RULES).find((rule) => covers(rule, file));
  if (!part) return yield `${file}:1 is in none of the folders ${HOST_LAYERS.slice(1).join(", ")}`;
  for (const { specifier, target, line, typeOnly } of imports) {
    const allowed = [part, ...RULES[part], ...(part === "web/" && typeOnly ? TYPES_FOR_WEB : [])];
    if (allowed.some((rule) => covers(rule, target))) continue;
    yield `${file}:${line} imports "${specifier}", but ${part} may import only ${allowed.join(", ")}`;
  }
}

/** Type-only and dynamic imports count too. */
function* cycles(graph) {
  const visited = new Set();
  function* visit(file, trail) {
    if (visited.has(file)) return;
    visited.add(file);
    for (const { target, line } of graph.get(file) ?? []) {
      const start = trail.indexOf(target);
      if (start >= 0) yield `${file}:${line} closes a cycle: ${[...trail.slice(start), target].join(" > ")}`;
      else yield* visit(target, [...trail, target]);
    }
  }
  for (const file of graph.keys()) yield* visit(file, [file]);
}

process.chdir(process.argv[2] ?? fileURLToPath(new URL("..", import.meta.url)));
const graph = new Map(sourceFiles().map((file) => [file, importsOf(file)]));
const problems = [...[...graph].flatMap(([file, imports]) => [...brokenRules(file, imports)]), ...cycles(graph)];
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
