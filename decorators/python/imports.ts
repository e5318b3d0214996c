const STRINGS_AND_COMMENTS = /#.*|"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\[\s\S]|[^'\\\n])*'/g;
const IMPORT = /(?:^|[;:])[ \t]*(?:from[ \t]+([\p{ID_Continue}.]+)[ \t]+)?import[ \t]*(\([^)]*\)|[ \t*][^\n;]*)/gmu;

/**
 * Lists the dotted names that Python source may import. `from a import b` yields `a.b`, since `b` may be a module, and
 * `from a import *` yields `a.`.
 */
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
