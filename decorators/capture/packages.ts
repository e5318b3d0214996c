// Distinguishes packages from the user's own files.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { isBuiltin } from "node:module";
import path from "node:path";

interface Manifest {
  name?: string;
  version?: string;
  main?: string;
  module?: string;
  exports?: unknown;
}

const PACKAGE_FILE = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\/(.+)$/;
/** The guest has these whatever its environment holds. */
const SUPPLIED = ["sandcall", "tslib"];

export function packageName(specifier: string): string {
  return specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
}

/**
 * The specifier that the guest should load, if this one names a built-in or a package. A path alias, and a package
 * that is linked in from the user's own workspace, count as the user's files.
 */
export function packageSpecifier(specifier: string, importer: string | undefined): string | undefined {
  if (isBuiltin(specifier) || SUPPLIED.includes(packageName(specifier))) return specifier;
  if (specifier.startsWith("/")) {
    const file = runnerFile(specifier, importer);
    return file && specifierOfFile(file);
  }
  if (/^[.#]|^\w+:/.test(specifier)) return undefined;
  const folder = packageFolder(packageName(specifier), importer);
  return folder && realpathSync(folder).includes(`${path.sep}node_modules${path.sep}`) ? specifier : undefined;
}

/** The file behind a specifier that vitest has resolved: a path from the project's root, or `/@fs` and a full path. */
export function runnerFile(specifier: string, importer: string | undefined): string | undefined {
  const resolved = specifier.replace(/^\/@fs\//, "/").replace(/\?.*/, "");
  return upFrom(importer, (folder) => path.join(folder, resolved));
}

export function hostVersion(name: string, importer: string | undefined): string | undefined {
  const folder = packageFolder(name, importer);
  return folder && readManifest(folder).version;
}

/** For a file inside a package: that package's folder. */
export function packageRoot(file: string): string | undefined {
  return PACKAGE_FILE.exec(file)?.[1];
}

/** The specifier under which a package exports this file. */
export function specifierOfFile(file: string): string | undefined {
  const [, folder, name, inside] = PACKAGE_FILE.exec(file) ?? ownPackageFile(file) ?? [];
  if (!folder || !name || !inside) return undefined;
  const { exports, main = "index.js", module } = readManifest(folder);
  if (exports === undefined) {
    const isEntry = [main, `${main}.js`, `${main}/index.js`, module].some(
      (entry) => entry && path.normalize(entry) === inside,
    );
    return isEntry ? name : `${name}/${inside}`;
  }
  const bySubpath = typeof exports === "object" && exports && Object.keys(exports)[0]?.startsWith(".");
  for (const [subpath, conditions] of bySubpath ? Object.entries(exports) : [[".", exports] as const]) {
    for (const target of targetsOf(conditions)) {
      const [before = "", after] = target.slice("./".length).split("*");
      if (after === undefined ? inside !== before : !inside.startsWith(before) || !inside.endsWith(after)) continue;
      return name + subpath.slice(1).replace("*", inside.slice(before.length, inside.length - (after?.length ?? 0)));
    }
  }
  return undefined;
}

/** sandcall's own entry points, when it is linked rather than installed. */
function ownPackageFile(file: string): string[] | undefined {
  const [, folder, inside] = /^(.*)\/(dist\/[^/]+)$/.exec(file) ?? [];
  return folder && inside && readManifest(folder).name === "sandcall" ? [file, folder, "sandcall", inside] : undefined;
}

function targetsOf(conditions: unknown): string[] {
  if (typeof conditions === "string") return [conditions];
  return typeof conditions === "object" && conditions ? Object.values(conditions).flatMap(targetsOf) : [];
}

function packageFolder(name: string, importer: string | undefined): string | undefined {
  return upFrom(importer, (folder) => path.join(folder, "node_modules", name));
}

function upFrom(file: string | undefined, candidateIn: (folder: string) => string): string | undefined {
  for (let folder = file ? path.dirname(file) : process.cwd(); ; folder = path.dirname(folder)) {
    if (existsSync(candidateIn(folder))) return candidateIn(folder);
    if (folder === path.dirname(folder)) return undefined;
  }
}

function readManifest(folder: string): Manifest {
  const file = path.join(folder, "package.json");
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8").replace(/^\ufeff/, "")) : {};
}
