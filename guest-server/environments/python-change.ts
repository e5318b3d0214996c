// Packages are installed for one minor version of Python. When only another version is left, the venv starts empty,
// and what had been asked for is installed again by the next install.
import { existsSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { namesIn, readJson } from "./folders.js";
import type { Generation } from "./generation.js";
import { METADATA_FOLDER, normalisePipName, pipPackages, requirementsMet } from "./inventory.js";

/** The file in which pip and uv record a path or URL that a package came from (PEP 610). */
const directUrl = v.object({
  url: v.string(),
  subdirectory: v.optional(v.string()),
  vcs_info: v.optional(v.object({ vcs: v.string(), commit_id: v.string() })),
});

/**
 * A requirement for each package that was asked for, by an install or by hand, under its name. Dependencies are left
 * out, since another Python may need other ones.
 */
export function requestedPackages(generation: Generation): Record<string, string> {
  const { sitePackages = "" } = generation;
  const requested = { ...generation.record.reinstall };
  for (const entry of namesIn(generation.sitePackages)) {
    const [, name, version] = METADATA_FOLDER.exec(entry) ?? [];
    if (!name || !existsSync(join(sitePackages, entry, "REQUESTED"))) continue;
    const source = sourceOf(join(sitePackages, entry));
    requested[normalisePipName(name)] = source ? `${name} @ ${source}` : `${name}==${version}`;
  }
  // The user's own words are better, since they keep extras and allow a version that supports the new Python.
  for (const requirement of requirementsMet(generation, "pip")) {
    requested[normalisePipName(/^[\w.-]+/.exec(requirement)?.[0] ?? "")] = requirement;
  }
  return requested;
}

/** The requested packages that the venv has lacked since its Python changed. */
export function packagesToReinstall(generation: Generation): Record<string, string> {
  const { reinstall } = generation.record;
  if (!reinstall) return {};
  const present = pipPackages(generation);
  return Object.fromEntries(Object.entries(reinstall).filter(([name]) => !Object.hasOwn(present, name)));
}

function sourceOf(metadata: string): string | undefined {
  const origin = readJson(join(metadata, "direct_url.json"));
  if (!v.is(directUrl, origin)) return undefined;
  const { url, subdirectory, vcs_info: checkout } = origin;
  const location = checkout ? `${checkout.vcs}+${url}@${checkout.commit_id}` : url;
  return subdirectory ? `${location}#subdirectory=${subdirectory}` : location;
}
