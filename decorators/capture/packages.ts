// Distinguishes packages from the user's own files.
import { existsSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import path from "node:path";
import {
  findUp,
  foldersAround,
  isInNodeModules,
  packageFolder,
  packageName,
  readManifest,
} from "../../common/node-packages.js";

const PACKAGE_FILE = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\/(.+)$/;
/** The guest has these whatever its environment holds. */
const SUPPLIED = ["sandcall", "tslib"];
const CONFIGS = ["tsconfig.json", "tsconfig.base.json", "jsconfig.json"];

/** Whether the guest has this module with nothing installed. */
export function isSupplied(specifier: string): boolean {
  return isBuiltin(specifier) || SUPPLIED.includes(packageName(specifier));
}

/** Whether a specifier stands for files of the user's: a relative path, a linked workspace package or a path alias. */
export function isUsersModule(specifier: string, importer: () => string | undefined): boolean {
  if (/^(\.\.?(\/|$)|#)/.test(specifier)) return true;
  if (isSupplied(specifier) || /^(\/|\w+:)/.test(specifier)) return false;
  const folder = packageFolder({ name: packageName(specifier), importer: importer() });
  return folder ? !isInNodeModules(folder) : isPathAlias(specifier, importer());
}

/** Only looks for the alias among the keys of `paths`, in files that may hold comments. esbuild does the resolving. */
function isPathAlias(specifier: string, importer: string | undefined): boolean {
  return foldersAround(importer)
    .flatMap((folder) => CONFIGS.map((name) => path.join(folder, name)))
    .filter((file) => existsSync(file))
    .map((file) => /"paths"\s*:\s*\{[^}]*/.exec(readFileSync(file, "utf8"))?.[0] ?? "")
    .flatMap((paths) => [...paths.matchAll(/"([^"*]+)(\*?)"\s*:\s*\[/g)])
    .some(([, key = "", star]) => (star ? specifier.startsWith(key) : specifier === key));
}

/**
 * The specifier that the guest should load, if this one names a built-in or a package. A path alias, and a package
 * that is linked in from the user's own workspace, count as the user's files.
 */
export function packageSpecifier(specifier: string, importer: string | undefined): string | undefined {
  if (isSupplied(specifier)) return specifier;
  if (specifier.startsWith("/")) {
    const file = runnerFile(specifier, importer);
    return file && specifierOfFile(file);
  }
  if (/^[.#]|^\w+:/.test(specifier)) return undefined;
  const folder = packageFolder({ name: packageName(specifier), importer });
  return folder && isInNodeModules(folder) ? specifier : undefined;
}

/** The file behind a specifier that vitest has resolved: a path from the project's root, or `/@fs` and a full path. */
export function runnerFile(specifier: string, importer: string | undefined): string | undefined {
  const resolved = specifier.replace(/^\/@fs\//, "/").replace(/\?.*/, "");
  return findUp(importer, (folder) => path.join(folder, resolved));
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
