// Lists the npm packages that a call's code imports, for `npm: "auto"` and for messages about packages.
import { LruCache } from "../../common/lru.js";
import { isPackageName, type PackageImport, packageFolder, packageName } from "../../common/node-packages.js";
import { isSupplied } from "./packages.js";
import type { Site } from "./site.js";

const lists = new LruCache<string, PackageImport[]>(1000);

/**
 * `captured` has the specifiers behind captured values. The same code always gets the same array, so that the host
 * can tell at no cost that it has seen it. Code that imports no package gets none.
 */
export function packageImports(units: { site: Site }[], captured: Iterable<string>): PackageImport[] | undefined {
  const specifiers = [...captured, ...units.flatMap(({ site }) => site.imports)];
  if (specifiers.length === 0) return undefined;
  const key = `${units.map(({ site }) => site.id)} ${specifiers}`;
  const list = lists.get(key) ?? lists.set(key, listOf(specifiers, units));
  return list.length > 0 ? list : undefined;
}

function listOf(specifiers: string[], units: { site: Site }[]): PackageImport[] {
  const names = specifiers.filter((specifier) => !isSupplied(specifier)).map(packageName);
  const sites = units.map(({ site }) => site);
  return [...new Set(names)]
    .filter(isPackageName)
    .sort()
    .map((name) => {
      const direct = sites.flatMap((site) => importersIn(site, name));
      // A value that was recognised by its identity has no import of its own, so any of the files may lead to it.
      const candidates = [...direct, ...sites.map((site) => site.file), undefined];
      const found = candidates.findIndex((importer) => packageFolder({ name, importer }));
      return { name, importer: candidates[Math.max(found, 0)] };
    });
}

function importersIn(site: Site, name: string): (string | undefined)[] {
  const matches = (specifier = ""): boolean => packageName(specifier) === name;
  const inBundles = site.bundles.flatMap(({ imports }) => [...imports].filter(([specifier]) => matches(specifier)));
  const isOwn = site.imports.some(matches) || site.bindings.some(({ origin }) => matches(origin?.specifier));
  return [...inBundles.map(([, importer]) => importer), ...(isOwn ? [site.file] : [])];
}
