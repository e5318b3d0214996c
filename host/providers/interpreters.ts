import { mkdirSync, symlinkSync } from "node:fs";
import { basename, delimiter, dirname, join } from "node:path";
import { findPrograms } from "../../common/which.js";
import { findPython } from "./find-python.js";
import { nodeProgram } from "./node-program.js";
import { hostPath, realPath, SYSTEM_PATH } from "./programs.js";

/** The real files behind the host's `node`, `npm` and `python3`: no shim, symlink or venv in between. */
export interface Interpreters {
  node: string;
  /** npm's `bin/npm-cli.js`. */
  npm: string | undefined;
  python: string | undefined;
}

export async function findInterpreters(): Promise<Interpreters> {
  const node = realPath(nodeProgram()) ?? nodeProgram();
  // An `npm` that is a version manager's shim stands for the one that came with this Node.
  const npm = [
    ...findPrograms("npm", hostPath()).slice(0, 1),
    join(node, "../../lib/node_modules/npm/bin/npm-cli.js"),
    "/usr/bin/npm",
  ]
    .map(realPath)
    .find((file) => file && basename(file) === "npm-cli.js");
  return { node, npm, python: await findPython() };
}

/**
 * Links the interpreters into the first folder of the guest's PATH. Listing their own folders would not work, since
 * each may hold another version of the others.
 */
export function linkInterpreters({ node, npm, python }: Interpreters, folder: string): void {
  const links = {
    node,
    npm,
    npx: npm && join(dirname(npm), "npx-cli.js"),
    // Some Python builds make broken venvs when started through a link, so this one is a last resort.
    python3: python && realPath(join(dirname(python), "python3")) !== python ? python : undefined,
  };
  mkdirSync(folder, { recursive: true });
  for (const [name, file] of Object.entries(links)) if (file) symlinkSync(file, join(folder, name));
}

/** The guest's PATH, given where it sees the folder of `linkInterpreters`. */
export function guestPath({ python }: Interpreters, links: string): string {
  return [...new Set([links, ...(python ? [dirname(python)] : []), ...SYSTEM_PATH.split(delimiter)])].join(delimiter);
}
