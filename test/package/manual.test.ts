// @module-tag quick
// The manual names only what exists. package.test.ts checks its TypeScript, against a packed install.

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import ts from "typescript";
import { expect, test } from "vitest";
import { codeBlocks, linksOf, pages, textOf } from "../support/manual.js";

const cli = fileURLToPath(new URL("../../dist/cli.cjs", import.meta.url));
const flagsIn = (text: string): string[] => text.match(/(?<![\w-])--[a-z][a-z-]*/g) ?? [];
const anchorsOf = (page: string) =>
  [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

/** The lines of a page's shell blocks, without comments, and its inline code. */
function snippetsOf(page: string) {
  const lines = codeBlocks(page, "sh").flatMap((block) => block.replace(/ #.*/g, "").split("\n"));
  const prose = textOf(page).replace(/^```.*?^```/gms, "");
  return [...lines, ...[...prose.matchAll(/`([^`]+)`/g)].map((match) => match[1]!)];
}

/** The flags of each command, such as "snapshot create", as the help gives them. */
async function readHelp(words: string[] = [], found = new Map<string, string[]>()) {
  const { stdout } = await execa("node", [cli, ...words, "--help"]);
  found.set(words.join(" "), [...flagsIn(stdout), "--help"]);
  const below = stdout.split("\nCommands:\n")[1]?.match(/(?<=^ {2})(?!help\b)[a-z-]+/gm) ?? [];
  for (const word of below) await readHelp([...words, word], found);
  return found;
}

test.each(pages)("the links in %s lead to files and headings", (page) => {
  const broken = linksOf(page).filter(
    ({ file, anchor }) =>
      !existsSync(new URL(`../../${file}`, import.meta.url)) || (anchor && !anchorsOf(file).includes(anchor)),
  );
  expect(broken).toEqual([]);
});

test("the README lists every page", () => {
  expect(
    pages.slice(1).filter((page) => !textOf("README.md").split("## Documentation")[1]!.includes(`(${page})`)),
  ).toEqual([]);
});

// These import other projects' packages, which a packed install lacks.
test("the manual's JavaScript type-checks", { timeout: 120_000 }, () => {
  const blocks = pages.flatMap((page) => codeBlocks(page, "js"));
  const files = new Map(blocks.map((code, index) => [fileURLToPath(new URL(`${index}.mjs`, import.meta.url)), code]));
  const options = { allowJs: true, checkJs: true, skipLibCheck: true, module: ts.ModuleKind.NodeNext, types: ["node"] };
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...files.keys()], { ...options, noEmit: true }, host);
  expect(blocks).not.toEqual([]);
  expect(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host)).toBe("");
});

test("the npm scripts that the manual shows exist", () => {
  const shown = pages.flatMap(snippetsOf).flatMap((snippet) => snippet.match(/(?<=\bnpm run (-s )?)\w[\w-]*/g) ?? []);
  expect(shown).toContain("bench");
  expect(Object.keys(JSON.parse(textOf("package.json")).scripts)).toEqual(expect.arrayContaining(shown));
});

test("the manual and the help agree on commands and flags", { timeout: 120_000 }, async () => {
  const help = await readHelp();
  const lines = pages
    .flatMap(snippetsOf)
    .flatMap((snippet) => /^(?:npx )?sandcall ([a-z].*)/s.exec(snippet)?.[1] ?? []);
  expect(lines).toContain("stop --daemon");
  for (const line of lines) {
    const [first = "", second] = line.trim().split(/\s+/);
    const flags = help.get(`${first} ${second}`) ?? help.get(first);
    // What follows a script's name is the script's.
    const own = flagsIn(line.replace(/\.(py|ts|js) .*/, ""));
    expect(flags, `sandcall ${line}`).toEqual(expect.arrayContaining(own));
  }

  const known = [...[...help.values()].flat(), "--hash", "--index-url"]; // The last two are pip's.
  const mentioned = ["cli", "cua", "daemon", "mcp", "traces"].flatMap((name) => snippetsOf(`docs/${name}.md`));
  const alone = mentioned.filter((snippet) => snippet.startsWith("--")).flatMap(flagsIn);
  expect(alone.filter((flag) => !known.includes(flag))).toEqual([]);

  const listed = snippetsOf("docs/cli.md").map((snippet) => snippet.split(" ")[0]);
  expect([...help.keys()].filter((name) => /^\S+$/.test(name) && !listed.includes(name))).toEqual([]);
});
