// Under a locale that is not installed, the C library falls back to ASCII, shells warn, and Python's setlocale raises.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import path from "node:path";
import { COMPILED_CATEGORIES, localeSource } from "./locale-source.js";

const SYSTEM_LOCALES = "/usr/lib/locale";
/** LOCPATH hides the image's archive of locales, so up to this many of those get a stand-in too. */
const MAX_ARCHIVED = 8;

/** Makes a stand-in for each wanted locale that the image lacks, and returns the variables that lead to them. */
export async function provideLocales(
  variables: Record<string, string>,
  getFolder: () => string,
): Promise<Record<string, string>> {
  const settings = Object.entries(variables).filter(([name]) => /^(LANG|LC_[A-Z]+)$/.test(name));
  const wanted = settings.map(([, locale]) => folderName(locale)).filter(isUtf8Locale);
  if (wanted.length === 0) return {};
  // musl has no such folder, and accepts any locale's name.
  const neutral = ["C.utf8", "C.UTF-8"].map((name) => path.join(SYSTEM_LOCALES, name)).find(existsSync);
  if (!neutral) return {};
  const hasArchive = existsSync(path.join(SYSTEM_LOCALES, "locale-archive"));
  const archived = hasArchive ? (await run("localedef", ["--list-archive"])).split("\n").filter(isUtf8Locale) : [];
  const lacking = wanted.filter((name) => !existsSync(path.join(SYSTEM_LOCALES, name)));
  if (lacking.every((name) => archived.includes(name))) return {};
  const root = path.join(getFolder(), "locale");
  for (const name of new Set([...lacking, ...archived.slice(0, MAX_ARCHIVED)])) await makeLocale(name, root, neutral);
  return { LOCPATH: root };
}

/** Numbers, money and dates come from Intl. The rest, and all of it without `localedef`, comes from C.UTF-8. */
async function makeLocale(name: string, root: string, neutral: string): Promise<void> {
  const [folder, build] = [path.join(root, name), path.join(root, `.${name}`)];
  for (const each of [folder, build]) mkdirSync(each, { recursive: true });
  const { definition, charmap } = localeSource(name.replace(/\..*/, "").replace("_", "-"));
  writeFileSync(path.join(build, "definition"), definition);
  writeFileSync(path.join(build, "charmap"), charmap);
  await run("localedef", ["--force", "-i", `${build}/definition`, "-f", `${build}/charmap`, build]);
  for (const category of readdirSync(neutral)) {
    const compiled = COMPILED_CATEGORIES.includes(category) && existsSync(path.join(build, category));
    symlinkSync(path.join(compiled ? build : neutral, category), path.join(folder, category));
  }
}

/** The C library looks "de_DE.UTF-8" up as "de_DE.utf8". */
function folderName(locale: string): string {
  return locale.replace(/\.utf-?8/i, ".utf8");
}

function isUtf8Locale(name: string): boolean {
  return /^[a-z]{2,3}(_[A-Z]{2})?\.utf8(@\w+)?$/.test(name);
}

/** The exit code is ignored, since `localedef` reports the categories that were left out as a failure. */
function run(program: string, args: string[]): Promise<string> {
  return new Promise((resolve) => execFile(program, args, { timeout: 10_000 }, (_, stdout) => resolve(stdout)));
}
