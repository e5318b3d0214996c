// Finds the project whose .npmrc applies in a folder.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { runForText } from "./registry.js";

/** The nearest package, and the root of its workspace if that has an .npmrc. Otherwise `root` is the package too. */
export async function npmProject(
  folder: string,
  variables: NodeJS.ProcessEnv,
): Promise<{ nearest: string; root: string }> {
  const has = (each: string, name: string): boolean => existsSync(join(each, name));
  const nearest = upFrom(folder).find((each) => has(each, "package.json") || has(each, "node_modules")) ?? folder;
  const roots = upFrom(nearest)
    .slice(1)
    .filter((each) => has(each, ".npmrc") && hasWorkspaces(each));
  if (roots.length === 0) return { nearest, root: nearest };
  // Only npm knows whether a root's patterns take in this package. On a host without npm, they are assumed to.
  const prefix = (
    await runForText("npm", ["prefix", "--update-notifier=false", "--logs-max=0"], variables, nearest)
  )?.trim();
  return { nearest, root: roots.find((each) => prefix === undefined || each === prefix) ?? nearest };
}

function upFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...upFrom(dirname(folder))];
}

function hasWorkspaces(folder: string): boolean {
  try {
    return readFileSync(join(folder, "package.json"), "utf8").includes('"workspaces"');
  } catch {
    return false;
  }
}
