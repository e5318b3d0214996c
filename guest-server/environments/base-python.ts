import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { SandboxError } from "../../common/errors.js";
import { findPrograms } from "../../common/which.js";
import { namesIn, orMissing } from "./folders.js";

const OLDEST_MINOR = 9;
const PROBE_TIMEOUT_MS = 30_000;
const PROBE = `import json, os, sys
print(json.dumps([os.path.realpath(sys.executable), os.path.dirname(os.__file__)]))`;

/** The interpreter that venvs are made from. */
export interface BasePython {
  executable: string;
  /** The standard library's folder name, such as `python3.11`. Installed packages stay valid while it is the same. */
  library: string;
  /** The paths of its pip: a package folder and its metadata, or one wheel. Empty if it has no pip. */
  pip: string[];
}

/** Finds Python from its file layout, without running it. Prefers the version that a venv already has. */
export function findPython(variables: Record<string, string>, wanted?: BasePython): BasePython | undefined {
  const sameVersion =
    wanted && (byLayout(wanted.executable) ?? byLayout(findPrograms(wanted.library, variables.PATH)[0]));
  return sameVersion ?? byLayout(pythonOnPath(variables));
}

/** Asks Python where it is. For a version manager's shim, or an install with an unusual layout. */
export async function probePython(variables: Record<string, string>): Promise<BasePython | undefined> {
  const program = pythonOnPath(variables);
  if (!program) return undefined;
  const { execa } = await import("execa");
  try {
    const options = { env: variables, extendEnv: false, stdin: "ignore", timeout: PROBE_TIMEOUT_MS } as const;
    const { stdout } = await execa(program, ["-I", "-S", "-c", PROBE], options);
    const [executable, standardLibrary] = JSON.parse(stdout);
    return describe(executable, standardLibrary);
  } catch {
    // A shim with no version behind it, or Python 2: the guest has no Python to use.
    return undefined;
  }
}

export function pythonMissing(): SandboxError {
  return new SandboxError(
    "UNAVAILABLE",
    "This computer has no Python 3.9 or later on its PATH. Install python3, or use an image that has it.",
  );
}

function pythonOnPath(variables: Record<string, string>): string | undefined {
  return findPrograms("python3", variables.PATH)[0] ?? findPrograms("python", variables.PATH)[0];
}

function byLayout(program: string | undefined): BasePython | undefined {
  const executable = program && orMissing(() => realpathSync.native(program));
  if (!executable) return undefined;
  const standardLibrary = ["lib", "lib64"]
    .map((lib) => join(executable, "..", "..", lib, basename(executable)))
    .find((folder) => existsSync(join(folder, "os.py")));
  return standardLibrary === undefined ? undefined : describe(executable, standardLibrary);
}

function describe(executable: string, standardLibrary: string): BasePython | undefined {
  const library = basename(standardLibrary);
  const minor = Number(/^python3\.(\d+)t?$/.exec(library)?.[1]);
  return minor >= OLDEST_MINOR ? { executable, library, pip: findPip(standardLibrary) } : undefined;
}

/** An unpacked pip comes first: it has bytecode, where a wheel is compiled anew on each run. */
function findPip(standardLibrary: string): string[] {
  const prefix = dirname(dirname(standardLibrary));
  const matching = (folder: string, pattern: RegExp) =>
    namesIn(folder)
      .filter((name) => pattern.test(name))
      .map((name) => join(folder, name));
  for (const folder of [
    join(prefix, "lib", basename(standardLibrary), "site-packages"),
    join(prefix, "lib", "python3", "dist-packages"),
  ]) {
    if (existsSync(join(folder, "pip", "__main__.py"))) return matching(folder, /^pip(-.*\.(dist|egg)-info)?$/);
  }
  return [join(standardLibrary, "ensurepip", "_bundled"), join(prefix, "share", "python-wheels")]
    .flatMap((folder) => matching(folder, /^pip-.*\.whl$/))
    .slice(0, 1);
}
