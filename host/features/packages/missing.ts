// A worker stops at the first package that it cannot find. The host knows all that the function imports.
import { isInNodeModules, type PackageImport } from "../../../common/node-packages.js";
import type { RemoteErrorInfo } from "../../../protocol/values/thrown.js";
import type { Connection } from "../../link/connection.js";
import { sourceOf } from "./source.js";
import { installedIn } from "./versions.js";

const MODULE_NOT_FOUND = new Set<unknown>(["MODULE_NOT_FOUND", "ERR_MODULE_NOT_FOUND"]);

/** Replaces the worker's advice for one missing package with advice for all of them, at the host's versions. */
export async function nameMissingPackages(
  remote: RemoteErrorInfo,
  connection: Connection,
  env: string,
  imports: readonly PackageImport[],
): Promise<void> {
  if (!MODULE_NOT_FOUND.has(remote.code)) return;
  // The guest is untrusted, so only packages that the function's own code imports are looked up on the host.
  const adviceFor = (name: string): string => `Install it with: await computer.npmInstall("${env}", ["${name}"])`;
  const first = imports.find(({ name }) => remote.message.endsWith(adviceFor(name)));
  const installed = first && (await installedIn(connection, env).catch(() => undefined));
  if (!first || !installed) return;

  const others = imports.filter((each) => each !== first && !installed.has(each.name) && !isOptional(each));
  const advice = [
    ...(others.length > 0 ? [`It also lacks ${others.map(({ name }) => name).join(", ")}.`] : []),
    ...remedies(env, [first, ...others]),
  ].join(" ");
  const replace = (text: string): string => text.replace(adviceFor(first.name), () => advice);
  Object.assign(remote, { message: replace(remote.message), stack: replace(remote.stack) });
}

/** A package's own code may try for another that the host does not have either. */
function isOptional(imported: PackageImport): boolean {
  const source = sourceOf(imported);
  return isInNodeModules(imported.importer ?? "") && source.kind === "registry" && source.requirement === imported.name;
}

function remedies(env: string, missing: PackageImport[]): string[] {
  const requirements: string[] = [];
  const notes: string[] = [];
  for (const imported of missing) {
    const { name } = imported;
    const source = sourceOf(imported);
    if (source.kind === "registry") requirements.push(JSON.stringify(source.requirement));
    else if (source.kind === "folder")
      notes.push(`${name} is not from a registry, and "auto" copies it from the host.`);
    else notes.push(`${name} comes from "${source.declared}", so install it on the host first.`);
  }
  const auto = 'Give the function the option npm: "auto".';
  if (notes.length > 0) return [auto, ...notes];
  const install = `await computer.npmInstall("${env}", [${requirements.join(", ")}])`;
  return [auto, `Or install ${missing.length > 1 ? "them" : "it"} with: ${install}`];
}
