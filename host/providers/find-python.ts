import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import { findPrograms } from "../../common/which.js";
import { stateFolder } from "../state/folder.js";
import { hostPath, realPath } from "./programs.js";

const CACHE_VERSION = 1;
const CACHE_ENTRIES = 16;
const SHIM_TIMEOUT_MS = 20_000;
const VERSION_FILES = [".python-version", ".tool-versions", "mise.toml", ".mise.toml"];
const VERSION_VARIABLES = ["PYENV_VERSION", "PYENV_DIR", "ASDF_PYTHON_VERSION", "MISE_PYTHON_VERSION"];
const PRINT_EXECUTABLE = `import os, sys
base = os.path.join(sys.base_prefix, "bin", "python%d.%d" % sys.version_info[:2])
print(base if os.path.exists(base) else sys.executable)`;

type CacheEntry = [key: string, python: string];

/** The real interpreter behind the first `python3` on the host's PATH that works. */
export async function findPython(): Promise<string | undefined> {
  const programs = findPrograms("python3", hostPath());
  for (const program of programs) {
    const python = installedPython(program) ?? (await resolveShim(program, programs));
    if (python) return python;
  }
  return undefined;
}

/** An interpreter that lies beside its standard library need not be asked where it is. */
function installedPython(program: string): string | undefined {
  const file = realPath(program);
  return file && existsSync(join(file, "../../lib", basename(file), "os.py")) ? file : undefined;
}

/** Running a shim takes longer than the rest of a computer's start, so its output is cached. */
async function resolveShim(shim: string, programs: string[]): Promise<string | undefined> {
  const key = cacheKey(shim, programs);
  const entries = readCache();
  const cached = entries.find(([known]) => known === key)?.[1];
  if (cached && realPath(cached) === cached) return cached;

  const python = await new Promise<string | undefined>((resolve) => {
    execFile(shim, ["-I", "-c", PRINT_EXECUTABLE], { timeout: SHIM_TIMEOUT_MS }, (error, stdout) =>
      resolve(error ? undefined : realPath(stdout.trim().split("\n").at(-1) ?? "")),
    );
  });
  if (python) writeCache([[key, python], ...entries.filter(([known]) => known !== key)]);
  return python;
}

/** The key covers every file and variable by which pyenv, asdf and mise choose a version. */
function cacheKey(shim: string, programs: string[]): string {
  const files = [
    ...programs,
    join(shim, "../../version"),
    join(shim, "../../versions"),
    join(shim, "../../installs/python"),
    join(homedir(), ".tool-versions"),
    join(homedir(), ".config/mise/config.toml"),
  ];
  for (let folder = process.cwd(); ; folder = dirname(folder)) {
    files.push(...VERSION_FILES.map((name) => join(folder, name)));
    if (folder === dirname(folder)) break;
  }
  const stamps = files.filter(existsSync).map((file) => {
    const { ino, size, ctimeMs } = statSync(file);
    return [file, ino, size, ctimeMs];
  });
  return JSON.stringify([shim, VERSION_VARIABLES.map((name) => process.env[name]), stamps]);
}

function cacheFile(): string {
  return join(stateFolder(), "python-shims.json");
}

function readCache(): CacheEntry[] {
  try {
    const { version, entries } = JSON.parse(readFileSync(cacheFile(), "utf8"));
    if (version !== CACHE_VERSION) return [];
    return entries.filter((entry: unknown) => Array.isArray(entry) && typeof entry[1] === "string");
  } catch {
    return [];
  }
}

function writeCache(entries: CacheEntry[]): void {
  try {
    const file = cacheFile();
    const draft = `${file}.${process.pid}`;
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    writeFileSync(draft, JSON.stringify({ version: CACHE_VERSION, entries: entries.slice(0, CACHE_ENTRIES) }));
    renameSync(draft, file);
  } catch {
    // Without the cache the next start is slower, but still correct.
  }
}
