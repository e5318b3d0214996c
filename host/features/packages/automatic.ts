// `npm: "auto"`: turns what a function imports into the requirements of one install.
import path from "node:path";
import { isInNodeModules, type PackageImport, readManifest } from "../../../common/node-packages.js";
import { archiveOf } from "./copy.js";
import { sourceOf } from "./source.js";

/** npm's records refer to the archives, so they are kept with the computer's home. */
const COPIES = "~/.cache/sandcall/packages";
const NAMED = /^((?:@[\w.~-]+\/)?\w[\w.~-]*)(?:@|$)/;

/** Returns `listed`, which overrides, and a requirement for each other import. `write` puts a file in the computer. */
export async function requirementsFor(
  imports: readonly PackageImport[],
  listed: readonly string[],
  write: (file: string, bytes: Buffer) => Promise<void>,
): Promise<string[]> {
  const requirements = [...listed];
  const names = listed.map((text) =>
    /\.(tgz|tar|tar\.gz)$/.test(text) && !/.@/.test(text) ? undefined : NAMED.exec(text)?.[1],
  );
  const decided = new Set(names);
  const queue = [...imports];
  for (const imported of queue) {
    const { name, importer = "" } = imported;
    if (decided.has(name)) continue;
    decided.add(name);
    const source = sourceOf(imported);
    if (source.kind === "registry") {
      // A name that the host does not know may be what a listed path holds, or a package's optional extra.
      const isGuess = source.requirement === name && (names.includes(undefined) || isInNodeModules(importer));
      if (!isGuess) requirements.push(source.requirement);
    } else if (source.kind === "folder") {
      const { manifest, unpublished } = withoutUnpublished(source.folder);
      const archive = await archiveOf(source.folder, manifest);
      await write(`${COPIES}/${archive.name}`, archive.bytes);
      requirements.push(`${name}@${COPIES}/${archive.name}`);
      queue.push(...unpublished);
    }
  }
  return requirements;
}

/** Takes the dependencies that no registry has out of a package's manifest, so that they can be copied beside it. */
function withoutUnpublished(folder: string): { manifest: object; unpublished: PackageImport[] } {
  const manifest = readManifest(folder);
  const unpublished: PackageImport[] = [];
  for (const dependencies of [manifest.dependencies, manifest.optionalDependencies, manifest.peerDependencies]) {
    for (const name of Object.keys(dependencies ?? {})) {
      const imported = { name, importer: path.join(folder, "package.json") };
      const source = sourceOf(imported);
      if (!dependencies || (source.kind === "registry" && source.requirement === name)) continue;
      if (source.kind === "registry") dependencies[name] = source.requirement.slice(name.length + 1);
      else {
        delete dependencies[name];
        unpublished.push(imported);
      }
    }
  }
  return { manifest: { version: "0.0.0", ...manifest, devDependencies: undefined }, unpublished };
}
