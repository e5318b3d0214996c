const STRINGS_AND_COMMENTS = /#.*|"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\[\s\S]|[^'\\\n])*'/g;
const IMPORT = /(?:^|[;:])[ \t]*(?:from[ \t]+([\p{ID_Continue}.]+)[ \t]+)?import[ \t]*(\([^)]*\)|[ \t*][^\n;]*)/gmu;

/** Every dotted name that an import statement may load. For `from a import b`, that is `a.b`, which covers `a`; for `*`, `a.`. */
export function importedModules(source: string): string[] {
  const code = source.replace(STRINGS_AND_COMMENTS, " ").replaceAll("\\\n", " ");
  return [...code.matchAll(IMPORT)].flatMap(([, from, list = ""]) =>
    list
      .replace(/[()]/g, "")
      .split(",")
      .map((item) => /^\s*([\p{ID_Continue}.]*)/u.exec(item)?.[1] ?? "")
      .map((name) => (from ? `${from}${from.endsWith(".") ? "" : "."}${name}` : name)),
  );
}
