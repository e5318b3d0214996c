// Decides where a computer should get a package from, so that it has the same one as the host.
import path from "node:path";
import {
  foldersAround,
  isInNodeModules,
  type PackageImport,
  packageFolder,
  readJson,
  readManifest,
} from "../../../common/node-packages.js";

export type Source =
  /** `requirement` is what npm is given. It has no version if the host has never heard of the package. */
  | { kind: "registry"; requirement: string }
  /** It came from a file, a repository or the workspace. A registry may have a stranger's package of that name. */
  | { kind: "folder"; folder: string }
  /** The same, but the host has not installed it either. */
  | { kind: "nowhere"; declared: string };

/** A range or a tag, perhaps behind an alias or in a catalog. All else names a place. */
const FROM_REGISTRY = /^(npm:|catalog:|(?!\.|.*\.(tgz|tar|tar\.gz)$)[^:/]*$)/;
/** pnpm and Yarn write a package's protocol into the name of its folder or archive. */
const UNPUBLISHED_FOLDER = /\/\.pnpm\/[^/]+?@(file|git|https?)\+|-(file|https?|patch)-[0-9a-f]{10}\b/;

export function sourceOf(imported: PackageImport): Source {
  const { name } = imported;
  const declared = declarationOf(imported);
  const namesPlace = declared !== undefined && !FROM_REGISTRY.test(declared);
  const folder = packageFolder(imported);
  if (!folder) {
    if (namesPlace) return { kind: "nowhere", declared };
    return {
      kind: "registry",
      requirement: declared && !declared.startsWith("catalog:") ? `${name}@${declared}` : name,
    };
  }
  const { name: published = name, version, private: isPrivate } = readManifest(folder);
  if (namesPlace || isPrivate || !version || !isFromRegistry(folder)) return { kind: "folder", folder };
  const requirement = published === name ? `${name}@${version}` : `${name}@npm:${published}@${version}`;
  return { kind: "registry", requirement };
}

/** What the nearest package.json that lists the package says of it. */
function declarationOf({ name, importer }: PackageImport): string | undefined {
  for (const folder of foldersAround(importer)) {
    const { dependencies, devDependencies, optionalDependencies } = readManifest(folder);
    const declared = { ...devDependencies, ...optionalDependencies, ...dependencies }[name];
    if (typeof declared === "string") return declared;
  }
  return undefined;
}

/** Asks the package manager's own records, which also know of overrides and of installs that were not saved. */
function isFromRegistry(folder: string): boolean {
  if (!isInNodeModules(folder) || UNPUBLISHED_FOLDER.test(folder)) return false;
  const project = folder.slice(0, folder.indexOf("/node_modules/"));
  const lock: { packages?: Record<string, { resolved?: string }> } = readJson(
    `${project}/node_modules/.package-lock.json`,
  );
  return !/^(file:|git)/.test(lock.packages?.[path.relative(project, folder)]?.resolved ?? "");
}
