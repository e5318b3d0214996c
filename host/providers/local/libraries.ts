// Homebrew, Nix and Guix keep an interpreter's libraries, and even its loader, outside its prefix and the system folders.
import { basename, dirname, isAbsolute, join } from "node:path";
import { realPath } from "../programs.js";
import { readLinking } from "./elf.js";
import { namesIn } from "./system-folders.js";

/** One package of these managers. The store as a whole is not shown, since Nix copies projects into it. */
const PACKAGE = /^.*\/(store\/[0-9a-z]{32}-[^/]+|Cellar\/[^/]+\/[^/]+)(?=\/)/;
/** Relative to Homebrew's prefix: the authorities that its OpenSSL trusts. */
const HOMEBREW_CERTIFICATES = "etc/openssl@3/cert.pem";

export interface Library {
  /** The path that programs ask for, which may lead through symlinks. */
  path: string;
  realFile: string;
  /** The package that holds the file, with the data that it reads. Outside a package, the file alone. */
  installation: string;
}

/** Finds what a program loads from the folders that it names itself. The loader finds the rest in the system folders. */
export function librariesOf(program: string): Library[] {
  const found = new Map<string, Library>();
  const add = (path: string, searchPath: string[]): void => {
    const realFile = found.has(path) ? undefined : realPath(path);
    if (!realFile) return;
    found.set(path, { path, realFile, installation: PACKAGE.exec(realFile)?.[0] ?? realFile });
    visit(path, searchPath);
  };
  const visit = (file: string, inherited: string[]): string[] => {
    const { loader, needed = [], searchPath = [] } = readLinking(file) ?? {};
    const own = searchPath.map((folder) => folder.replace(/\$ORIGIN|\$\{ORIGIN\}/g, () => dirname(file)));
    // A package manager's loader looks in its own folder too.
    const loaderFolder = loader && PACKAGE.test(realPath(loader) ?? "") ? [dirname(realPath(loader) ?? loader)] : [];
    const folders = [...new Set([...own, ...inherited, ...loaderFolder])].filter(isAbsolute);
    if (loader) add(loader, []);
    for (const name of needed) {
      const path = (isAbsolute(name) ? [name] : folders.map((folder) => join(folder, name))).find(realPath);
      if (path) add(path, folders);
    }
    return folders;
  };

  const searchPath = visit(program, []);
  // Python's `ssl`, `sqlite3` and the like are loaded later, and have libraries of their own.
  const modules = join(program, "../../lib", basename(program), "lib-dynload");
  for (const name of namesIn(modules)) visit(join(modules, name), searchPath);
  const homebrew = /^(.*)\/Cellar\//.exec(program)?.[1];
  if (homebrew) add(join(homebrew, HOMEBREW_CERTIFICATES), []);
  return [...found.values()];
}
