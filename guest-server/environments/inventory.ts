import { statSync } from "node:fs";
import { join } from "node:path";
import type { PackageManager } from "../../protocol/messages.js";
import { namesIn, orMissing, readJson } from "./folders.js";
import type { Generation } from "./generation.js";

export const METADATA_FOLDER = /^([^-]+)-([^-]+)(?:-.*)?\.(?:dist|egg)-info$/;

/** Every distribution in the venv, by its normalised name. */
export function pipPackages(generation: Generation): Record<string, string> {
  return Object.fromEntries(
    namesIn(generation.sitePackages).flatMap((entry) => {
      const [, name, version] = METADATA_FOLDER.exec(entry) ?? [];
      return name && version ? [[normalisePipName(name), version]] : [];
    }),
  );
}

/** The npm project's own dependencies, as `npm ls` shows them. */
export function npmPackages(generation: Generation): Record<string, string> {
  const { dependencies, devDependencies, optionalDependencies } = readJson(join(generation.npmFolder, "package.json"));
  return Object.fromEntries(
    Object.keys(Object.assign({}, dependencies, devDependencies, optionalDependencies)).flatMap((name) => {
      const { version } = readJson(join(generation.modules, name, "package.json"));
      return typeof version === "string" ? [[name, version]] : [];
    }),
  );
}

/**
 * Returns one string for each installed package. A string disappears when its package is removed or changes version.
 */
export function marksOf(generation: Generation, manager: PackageManager): string[] {
  if (manager === "pip") return namesIn(generation.sitePackages).filter((name) => name !== "__pycache__");
  const { modules } = generation;
  return namesIn(modules)
    .filter((name) => !name.startsWith("."))
    .flatMap((name) => (name.startsWith("@") ? namesIn(join(modules, name)).map((rest) => `${name}/${rest}`) : name))
    .map((folder) => {
      const { name, version } = readJson(join(modules, folder, "package.json"));
      return `${folder}=${name}@${version}`;
    });
}

/** Adding packages leaves earlier requirements met. After any other change, only the installer can tell. */
export function requirementsMet(generation: Generation, manager: PackageManager): string[] {
  const receipt = generation.record.receipts[manager];
  if (!receipt) return [];
  const marks = new Set(marksOf(generation, manager));
  return receipt.marks.every((mark) => marks.has(mark)) ? receipt.requirements : [];
}

/** Returns a fingerprint that changes when pip or npm changes the generation. It is cheap enough for every command. */
export function fingerprintOf(generation: Generation): string {
  const lockFile = join(generation.modules, ".package-lock.json");
  return `${marksOf(generation, "pip")} ${orMissing(() => statSync(lockFile).mtimeMs)}`;
}

export function normalisePipName(name: string): string {
  return name.toLowerCase().replace(/[-_.]+/g, "-");
}
