// Finds the npm packages that are installed on the host, as Node would from a given file.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import Module from "node:module";
import path from "node:path";

type Dependencies = Record<string, string>;

/** The fields of a package.json that sandcall reads. */
export interface Manifest {
  name?: string;
  version?: string;
  private?: boolean;
  main?: string;
  module?: string;
  exports?: unknown;
  scripts?: Record<string, string>;
  dependencies?: Dependencies;
  devDependencies?: Dependencies;
  optionalDependencies?: Dependencies;
  peerDependencies?: Dependencies;
}

/** A package that some code imports. Without an `importer`, it is looked for from the working directory. */
export interface PackageImport {
  name: string;
  importer: string | undefined;
}

/** What Yarn Plug'n'Play adds to `node:module`. */
interface PlugAndPlay {
  findPnpApi?(file: string): { resolveToUnqualified(name: string, importer: string): string | null } | null;
}

export function packageName(specifier: string): string {
  return specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
}

export function isPackageName(name: string): boolean {
  return /^(@[\w.~-]+\/)?\w[\w.~-]*$/.test(name);
}

/** The package's real folder, with links followed. */
export function packageFolder({ name, importer }: PackageImport): string | undefined {
  const folder =
    plugAndPlayFolder(name, importer) ?? findUp(importer, (folder) => path.join(folder, "node_modules", name));
  return folder && realpathSync(folder);
}

/** Whether a package manager put the folder there, as opposed to linking one of the user's own. */
export function isInNodeModules(folder: string): boolean {
  return folder.includes(`${path.sep}node_modules${path.sep}`);
}

export function hostVersion(imported: PackageImport): string | undefined {
  const folder = packageFolder(imported);
  return folder && readManifest(folder).version;
}

/** The folder of `file`, then each one around it. */
export function foldersAround(file: string | undefined): string[] {
  const folders = [file ? path.dirname(file) : process.cwd()];
  for (const folder of folders) if (folder !== path.dirname(folder)) folders.push(path.dirname(folder));
  return folders;
}

/** The first candidate that exists, in the folders around `file`. */
export function findUp(file: string | undefined, candidateIn: (folder: string) => string): string | undefined {
  return foldersAround(file)
    .map(candidateIn)
    .find((candidate) => existsSync(candidate));
}

export function readManifest(folder: string): Manifest {
  return readJson(path.join(folder, "package.json"));
}

/** A file that is missing or malformed counts as empty, since any folder above the user's project may hold one. */
export function readJson(file: string): object {
  try {
    return Object(JSON.parse(readFileSync(file, "utf8").replace(/^\ufeff/, "")));
  } catch {
    return {};
  }
}

function plugAndPlayFolder(name: string, importer = path.resolve("script")): string | undefined {
  try {
    const folder = (Module as PlugAndPlay).findPnpApi?.(importer)?.resolveToUnqualified(name, importer);
    return folder ? path.resolve(folder) : undefined;
  } catch {
    // The importer does not depend on it.
    return undefined;
  }
}
