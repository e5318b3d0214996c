import { existsSync, readFileSync } from "node:fs";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { errnoOf, SandboxError } from "../../common/errors.js";
import { findPrograms } from "../../common/which.js";
import { removeTree } from "../large-folders.js";
import { pythonMissing } from "./base-python.js";
import { namesIn, orMissing, readJson } from "./folders.js";
import type { Generation } from "./generation.js";
import { normalisePipName, pipPackages } from "./inventory.js";
import { npmPolicyVariables } from "./npm-policy.js";
import { type Requirement, textOf } from "./requirements.js";
import { hasPip } from "./venv.js";

type Installer = (
  generation: Generation,
  requirements: Requirement[],
  variables: Record<string, string>,
  run: (argv: string[], options?: { cwd: string; variables: Record<string, string> }) => Promise<void>,
) => Promise<void>;

export const installWithPip: Installer = async (generation, requirements, variables, run) => {
  const [command, fallback] = pipCommands(generation, variables);
  await forgetDeletedPackages(generation);
  const present = pipPackages(generation);
  // pip keeps what it has if a wheel or URL brings the same version, though the code in it may differ.
  const stale = requirements.filter(({ mutable, name, path }) => {
    if (!mutable) return false;
    return name ? Object.hasOwn(present, normalisePipName(name)) : !path;
  });
  // Hashes can be given only in a file.
  const file = join(generation.folder, "requirements.txt");
  const install = async (argv: string[], wanted: Requirement[]): Promise<void> => {
    if (!wanted.some(({ hashes }) => hashes)) return run([...argv, ...argumentsOf(wanted)]);
    await writeFile(file, wanted.map(textOf).join("\n"));
    await run([...argv, "--require-hashes", "-r", file]);
    await rm(file);
  };
  const installAll = async (argv: string[]): Promise<void> => {
    await install(argv, requirements);
    if (stale.length > 0) await install([...argv, "--force-reinstall", "--no-deps"], stale);
  };
  await installAll(command).catch((error) => {
    if (!fallback || errnoOf(error) !== "INSTALL_FAILED") throw error;
    return installAll(fallback);
  });
};

export const installWithNpm: Installer = async (generation, requirements, variables, run) => {
  const [npm] = findPrograms("npm", variables.PATH);
  if (!npm) {
    throw new SandboxError(
      "UNAVAILABLE",
      "This computer has no npm on its PATH. Install npm, or use an image with it.",
    );
  }
  // npm keeps its copy of a folder for as long as the version is the same.
  for (const { name, path } of requirements) {
    const installedAs = path && (name ?? readJson(join(path, "package.json")).name);
    if (typeof installedAs === "string" && /^(@[\w.~-]+\/)?\w[\w.~-]*$/.test(installedAs)) {
      await removeTree(join(generation.modules, installedAs));
    }
  }
  const quiet = ["--no-audit", "--no-fund", "--no-update-notifier", "--no-progress", "--no-color"];
  // At its usual level npm says nothing until it is done.
  const flags = ["--save", "--loglevel=http", ...quiet];
  // Not --prefix, which would also hide the image's global npm settings.
  await run([npm, "install", ...flags, ...argumentsOf(requirements)], {
    cwd: generation.npmFolder,
    variables: { ...variables, ...npmPolicyVariables(npm, variables) },
  });
};

/** The installer to run, and one to try if that fails. */
function pipCommands(generation: Generation, variables: Record<string, string>): [string[], string[]?] {
  const { python } = generation;
  if (!python) throw pythonMissing();
  const flags = ["--no-input", "--no-color", "--progress-bar=off", "--disable-pip-version-check"];
  // -I keeps a pip.py in the home folder, or on PYTHONPATH, from standing in for pip.
  const pip = hasPip(generation) ? [python, "-I", "-u", "-m", "pip", "install", ...flags] : undefined;
  const [uv] = findPrograms("uv", variables.PATH);
  if (uv) {
    // Copied, since a link into uv's cache would share each file with every other environment.
    const command = [uv, "pip", "install", "--python", python, "--link-mode=copy", "--color=never"];
    // uv gives up when one of several indexes is down, where pip goes on with the others.
    return [command, variables.PIP_EXTRA_INDEX_URL ? pip : undefined];
  }
  if (pip) return [pip];
  throw new SandboxError(
    "UNAVAILABLE",
    "This computer's Python has no pip, and there is no uv. Install either (Debian: python3-pip), or use an image with one.",
  );
}

/** Removes the metadata of packages whose code was deleted, since installers would take them to be installed. */
async function forgetDeletedPackages({ sitePackages }: Generation): Promise<void> {
  if (!sitePackages) return;
  for (const metadata of namesIn(sitePackages).filter((name) => name.endsWith(".dist-info"))) {
    const files = orMissing(() => readFileSync(join(sitePackages, metadata, "RECORD"), "utf8")) ?? "";
    const roots = new Set(files.match(/^[\w-][\w.-]*(?=[/,])/gm));
    for (const other of [metadata, "__pycache__"]) roots.delete(other);
    if (roots.size > 0 && ![...roots].some((root) => existsSync(join(sitePackages, root)))) {
      await rm(join(sitePackages, metadata), { recursive: true });
    }
  }
}

function argumentsOf(requirements: Requirement[]): string[] {
  return requirements.map(({ argument }) => argument);
}
