import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { readJson, replaceFileSync } from "./folders.js";

export const CURRENT = "current";
const FORMAT = 1;
const RECORD_FILE = "environment.json";

/** Requirements that were installed. They count as met while the environment still has every entry of `marks`. */
const receipt = v.object({ requirements: v.array(v.string()), marks: v.array(v.string()) });

const storedRecord = v.object({
  format: v.literal(FORMAT),
  python: v.optional(v.object({ executable: v.string(), library: v.string(), pip: v.array(v.string()) })),
  receipts: v.object({ pip: v.optional(receipt), npm: v.optional(receipt) }),
  /** Requirements by package name, for what was installed under an earlier version of Python. */
  reinstall: v.optional(v.record(v.string(), v.string())),
});
type StoredRecord = v.InferOutput<typeof storedRecord>;

export const GENERATION_NAME = /g-[0-9a-z]{10}/;

export function newGenerationName(): string {
  return `g-${Math.random().toString(36).slice(2, 12).padEnd(10, "0")}`;
}

/** One version of an environment: `npm/`, `venv/` and a record of what was installed. */
export class Generation {
  readonly folder: string;
  readonly npmFolder: string;
  readonly modules: string;
  readonly venv: string;
  #record: StoredRecord;

  static create(folder: string): Generation {
    mkdirSync(join(folder, "npm", "node_modules"), { recursive: true });
    writeFileSync(join(folder, "npm", "package.json"), '{ "name": "sandcall-environment", "private": true }\n');
    // Makes npm copy a local folder with its dependencies. It is in .npmrc so that a user's own npm commands do the
    // same.
    writeFileSync(join(folder, "npm", ".npmrc"), "install-links=true\n");
    writeFileSync(join(folder, RECORD_FILE), JSON.stringify({ format: FORMAT, receipts: {} }));
    return new Generation(folder);
  }

  constructor(folder: string) {
    this.folder = folder;
    this.npmFolder = join(folder, "npm");
    this.modules = join(this.npmFolder, "node_modules");
    this.venv = join(folder, "venv");
    const stored = v.safeParse(storedRecord, readJson(join(folder, RECORD_FILE)));
    if (!stored.success) {
      const env = basename(dirname(folder));
      throw new SandboxError(
        "UNAVAILABLE",
        `The environment "${env}" is damaged, or is not in format ${FORMAT}, the one that this version of sandcall reads. Use the version that made it, or start afresh with removeEnv("${env}").`,
      );
    }
    this.#record = stored.output;
  }

  get record(): StoredRecord {
    return this.#record;
  }

  get python(): string | undefined {
    const path = join(this.venv, "bin", "python");
    return this.#record.python && existsSync(path) ? path : undefined;
  }

  get sitePackages(): string | undefined {
    return this.#record.python && join(this.venv, "lib", this.#record.python.library, "site-packages");
  }

  update(changes: Partial<StoredRecord>): void {
    const record = { ...this.#record, ...changes };
    replaceFileSync(join(this.folder, RECORD_FILE), JSON.stringify(record));
    this.#record = record;
  }

  /** What to add to `base` for a process to run in this generation. */
  variables(base: Record<string, string>): Record<string, string> {
    const searchPath = (...folders: (string | undefined)[]) => folders.filter(Boolean).join(":");
    return {
      PATH: searchPath(join(this.venv, "bin"), join(this.modules, ".bin"), base.PATH),
      NODE_PATH: searchPath(this.modules, join(this.folder, "node_modules"), base.NODE_PATH),
      ...(this.python && { VIRTUAL_ENV: this.venv }),
    };
  }
}
