// Reads the dependencies that a Python script declares in a comment (PEP 723).
import { parse, TomlError } from "smol-toml";
import * as v from "valibot";
import { SandboxError } from "../common/errors.js";

const metadata = v.object({ dependencies: v.optional(v.array(v.string()), []) });

/** Settings that say where packages come from. Without them, a private name would be asked of another index. */
const SOURCES = [
  ...["index", "sources", "index-url", "extra-index-url", "no-index", "find-links"].map((key) => `tool.uv.${key}`),
  ...["index-url", "extra-index-url", "no-index", "find-links"].map((key) => `tool.uv.pip.${key}`),
  "tool.pdm.source",
];

export function inlineRequirements(file: string, source: string): string[] {
  const lines = source.split("\n").map((line) => line.trimEnd());
  const start = lines.indexOf("# /// script");
  if (start < 0) return [];
  const invalid = (index: number, problem: string): SandboxError =>
    new SandboxError("INVALID_ARGUMENT", `${file}, line ${index + 1}: the "# /// script" block ${problem}.`);
  // The block ends at the last "# ///" of an unbroken run of comments.
  let end = -1;
  for (let index = start + 1; /^#(\s|$)/.test(lines[index] ?? ""); index++) if (lines[index] === "# ///") end = index;
  if (end < 0) throw invalid(start, 'is not closed. Start each of its lines with "# ", and end it with "# ///"');
  const second = lines.indexOf("# /// script", start + 1);
  if (second >= 0) throw invalid(second, "is the second one. Merge them");

  let table: unknown;
  try {
    table = parse(
      lines
        .slice(start + 1, end)
        .map((line) => line.slice(2))
        .join("\n"),
    );
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw invalid(start + error.line, `is not valid TOML (${error.message.split("\n")[0]?.replace(/^.*?: /, "")})`);
  }
  const parsed = v.safeParse(metadata, table);
  if (!parsed.success) throw invalid(start, 'needs a list of strings, as in dependencies = ["requests"]');
  const { dependencies } = parsed.output;
  const setting = SOURCES.find((name) => isSet(table, name));
  if (setting && dependencies.length > 0) {
    throw invalid(
      start,
      `sets ${setting}, which sandcall cannot honour, so nothing was installed. Remove it, and set the index in pip.conf or write the dependency as "name @ URL"`,
    );
  }
  return dependencies;
}

function isSet(table: unknown, dottedName: string): boolean {
  const value = dottedName.split(".").reduce((inner, key) => Object(inner)[key], table);
  return typeof value === "object" ? Object.keys(value ?? {}).length > 0 : Boolean(value);
}
