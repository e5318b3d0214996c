// The parts of /usr that hold installed software. The rest, such as /usr/src, may hold anybody's project.
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { hostPath } from "../programs.js";

export const TOP_FOLDERS = ["/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"];
export const SYSTEM_PREFIXES = ["/usr", "/usr/local"];
/** The last pattern is a cross compiler's folder, such as `aarch64-linux-gnu`. */
const STANDARD_NAME = /^(s?bin|lib(32|64|x32|exec)?|share|include|games|man|\w+(-\w+)?-(linux|none|w64)(-\w+)?)$/;
/** Some distributions keep their default settings here. */
const VENDOR_SETTINGS = "/usr/etc";
const PROJECT_FILES = [".git", "package.json", "pyproject.toml"];

/** Some of these may be symlinks, or absent. */
export function systemFolders(): string[] {
  const standard = SYSTEM_PREFIXES.flatMap((prefix) =>
    namesIn(prefix)
      .filter((name) => STANDARD_NAME.test(name))
      .map((name) => join(prefix, name)),
  );
  return [...new Set([...TOP_FOLDERS, VENDOR_SETTINGS, ...standard, ...addOns()])];
}

export function isProject(folder: string): boolean {
  return PROJECT_FILES.some((name) => existsSync(join(folder, name)));
}

export function namesIn(folder: string): string[] {
  return orEmpty(() => readdirSync(folder));
}

/**
 * Software with a folder of its own, such as /usr/local/go. It counts as installed if the host's PATH, a link in
 * /usr/local/bin or the dynamic loader's settings lead to it.
 */
function addOns(): string[] {
  const onPath = hostPath()
    .split(delimiter)
    .filter((folder) => /^\/usr\/local\/[^/]+\/s?bin\/?$/.test(folder));
  const linked = namesIn("/usr/local/bin").flatMap((name) =>
    orEmpty(() => [resolve("/usr/local/bin", readlinkSync(join("/usr/local/bin", name)))]),
  );
  const loaded = [
    "/etc/ld.so.conf",
    ...namesIn("/etc/ld.so.conf.d").map((name) => `/etc/ld.so.conf.d/${name}`),
  ].flatMap((file) => orEmpty(() => readFileSync(file, "utf8").split("\n")));
  return [...onPath, ...linked, ...loaded]
    .flatMap((path) => /^\/usr\/local\/(?!(?:src|etc|\.\.?)\/)[^/]+(?=\/)/.exec(path) ?? [])
    .filter((folder) => !isProject(folder));
}

function orEmpty(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}
