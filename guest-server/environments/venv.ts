import { existsSync, lstatSync, mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import type { BasePython } from "./base-python.js";
import { namesIn, replaceFileSync } from "./folders.js";
import { CURRENT, GENERATION_NAME, type Generation } from "./generation.js";
import { requestedPackages } from "./python-change.js";

const MAX_SCRIPT_BYTES = 1024 * 1024;
const PIP_SCRIPT = '#!/bin/sh\nexec "$(dirname "$0")/python" -m pip "$@"\n';
const UV_PIP_SCRIPT = `#!/bin/sh
python="$(dirname "$0")/python"
"$python" -c 'import pip' 2>/dev/null && exec "$python" -m pip "$@"
command -v uv >/dev/null && exec uv pip "$@"
echo "pip: this computer's Python has no pip. Add pip (Debian: python3-pip) or uv to it." >&2
exit 127
`;

/**
 * Makes the generation's venv, or points it at an interpreter that moved. It writes what `python -m venv` would, but
 * borrows the base interpreter's pip, which takes a millisecond where installing one takes seconds.
 */
export function linkVenv(generation: Generation, base: BasePython): void {
  if (generation.python && JSON.stringify(generation.record.python) === JSON.stringify(base)) return;
  const { venv } = generation;
  const bin = join(venv, "bin");
  const sitePackages = join(venv, "lib", base.library, "site-packages");
  mkdirSync(sitePackages, { recursive: true });
  mkdirSync(bin, { recursive: true });

  relink("lib", join(venv, "lib64"));
  relink(base.executable, join(bin, "python"));
  for (const alias of ["python3", base.library]) relink("python", join(bin, alias));
  replaceFileSync(
    join(venv, "pyvenv.cfg"),
    `home = ${dirname(base.executable)}\ninclude-system-site-packages = false\n`,
  );

  // Outside the venv and last on sys.path: pip never uninstalls it, and a pip installed into the venv takes over.
  const borrowed = join(generation.folder, "borrowed");
  rmSync(borrowed, { recursive: true, force: true });
  mkdirSync(borrowed);
  for (const path of base.pip) symlinkSync(path, join(borrowed, basename(path)));
  const wheel = base.pip.find((path) => path.endsWith(".whl"));
  replaceFileSync(join(sitePackages, "sandcall-pip.pth"), `${wheel ?? relative(sitePackages, borrowed)}\n`);
  for (const name of ["pip", "pip3"]) {
    replaceFileSync(join(bin, name), base.pip.length > 0 ? PIP_SCRIPT : UV_PIP_SCRIPT, 0o755);
  }

  // Recorded last, so that the next guest repeats these steps if this one is killed midway.
  const { python: earlier, receipts } = generation.record;
  const hasChanged = earlier && earlier.library !== base.library;
  generation.update({
    python: base,
    ...(hasChanged && { reinstall: requestedPackages(generation), receipts: { npm: receipts.npm } }),
  });
}

/** Points console scripts at `current`. Installers write the generation's own path, which is deleted later. */
export function pointScriptsAtCurrent(generation: Generation): void {
  const bin = join(generation.venv, "bin");
  const interpreter = new RegExp(`/${GENERATION_NAME.source}/venv/bin/`, "g");
  for (const name of namesIn(bin)) {
    const path = join(bin, name);
    const stats = lstatSync(path);
    if (!stats.isFile() || stats.size > MAX_SCRIPT_BYTES) continue;
    // latin1 keeps every byte, whatever the script's encoding.
    const script = readFileSync(path, "latin1");
    const pointed = script.startsWith("#!") ? script.replace(interpreter, `/${CURRENT}/venv/bin/`) : script;
    if (pointed !== script) replaceFileSync(path, Buffer.from(pointed, "latin1"), stats.mode);
  }
}

export function hasPip({ record, sitePackages }: Generation): boolean {
  return Boolean(record.python?.pip.length || (sitePackages && existsSync(join(sitePackages, "pip"))));
}

function relink(target: string, path: string): void {
  rmSync(path, { force: true });
  symlinkSync(target, path);
}
