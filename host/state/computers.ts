// Each computer has a folder: computers/<name> if it is named, else temporary/<id>. Its user holds its lock.
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, renameSync } from "node:fs";
import path from "node:path";
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { PROVIDER_NAMES, type ProviderName } from "../options/index.js";
import { loadProvider } from "../providers/choose.js";
import { foldersIn, stateFolder } from "./folder.js";
import { isLocked, type Lock, sweepLocks, tryLock } from "./locks.js";
import { readRecord, writeRecord } from "./records.js";
import { removeTree } from "./remove-tree.js";

const FORMAT = 1;
const RECORD_FILE = "computer.json";
const GENERATION = /^[0-9a-f]{12}$/;
const computerRecord = v.looseObject({
  format: v.literal(FORMAT),
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]+$/)),
  provider: v.picklist(PROVIDER_NAMES),
  createdAt: v.string(),
  /** The subfolder that holds its files. Null while a fork is being made. */
  generation: v.nullable(v.pipe(v.string(), v.regex(GENERATION))),
  /** The snapshot that those files came from. */
  snapshot: v.optional(v.string()),
});
export type ComputerRecord = v.InferOutput<typeof computerRecord>;

/** The sole right to use one computer's folder. */
export class ComputerClaim {
  /** For a computer that does not exist yet, the id that it will have. */
  readonly #newId: string;
  readonly #lock: Lock;

  static async take(name: string | undefined): Promise<ComputerClaim> {
    const id = newId();
    const place = name === undefined ? `temporary/${id}` : `computers/${name}`;
    const lock = await tryLock(place);
    if (lock) return new ComputerClaim(name, path.join(stateFolder(), place), id, lock);
    throw new SandboxError(
      "UNAVAILABLE",
      `The computer "${name}" is already running. Stop it first or, if the daemon owns it, join it with ` +
        `Computer.connect({ name: "${name}" }).`,
    );
  }

  private constructor(
    readonly name: string | undefined,
    readonly folder: string,
    id: string,
    lock: Lock,
  ) {
    this.#newId = id;
    this.#lock = lock;
  }

  exists(): boolean {
    return existsSync(this.folder);
  }

  /** Undefined too for what a fork left that was killed before it had files. */
  read(): ComputerRecord | undefined {
    const record = readComputer(this.folder);
    return record?.generation === null ? undefined : record;
  }

  /** `empty`: its files are still to come, from a snapshot. */
  async create(provider: ProviderName, { empty }: { empty: boolean }): Promise<ComputerRecord> {
    if (this.exists() && readComputer(this.folder)) await this.remove();
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    const id = this.#newId;
    return this.write({
      format: FORMAT,
      id,
      provider,
      createdAt: new Date().toISOString(),
      generation: empty ? null : id,
    });
  }

  write(record: ComputerRecord): ComputerRecord {
    writeRecord(path.join(this.folder, RECORD_FILE), record, { durable: this.name !== undefined });
    return record;
  }

  /** A set of the computer's files, by default a new one. Its folder is also the note that a provider may hold more. */
  generation(given?: string | null): { id: string; folder: string } {
    const id = given ?? newId();
    const folder = path.join(this.folder, id);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return { id, folder };
  }

  /** Removes what restores have replaced, or left half made. */
  removeOtherGenerations({ provider, generation }: ComputerRecord): Promise<void> {
    return removeGenerations(this.folder, provider, generation);
  }

  /**
   * Removes the computer's files, wherever its provider keeps them. A named folder is first moved among the temporary
   * ones, so that a kill leaves nothing half removed, and what cannot be removed now is swept later.
   */
  async remove(): Promise<void> {
    if (!this.exists()) return;
    if (this.name === undefined) return removeComputer(this.folder);
    const bin = await ComputerClaim.take(undefined);
    try {
      mkdirSync(path.dirname(bin.folder), { recursive: true, mode: 0o700 });
      renameSync(this.folder, bin.folder);
      await bin.remove();
    } finally {
      bin.release();
    }
  }

  release(): void {
    this.#lock.release();
  }
}

export function newId(): string {
  return randomBytes(6).toString("hex");
}

export function readComputer(folder: string): ComputerRecord | undefined {
  return readRecord(path.join(folder, RECORD_FILE), FORMAT, computerRecord);
}

export function namedFolders(): { name: string; folder: string; isRunning(): Promise<boolean> }[] {
  return foldersIn("computers").map((name) => ({
    name,
    folder: path.join(stateFolder(), "computers", name),
    isRunning: () => isLocked(`computers/${name}`),
  }));
}

/** Removes what unnamed computers left when their hosts were killed. An id is never used twice, so none can return. */
export async function sweepTemporary(): Promise<void> {
  const root = path.join(stateFolder(), "temporary");
  const sweep = async (id: string): Promise<void> => {
    if (!(await isLocked(`temporary/${id}`))) await removeComputer(path.join(root, id));
  };
  await Promise.allSettled([...foldersIn("temporary").map(sweep), sweepLocks()]);
}

async function removeComputer(folder: string): Promise<void> {
  let record: ComputerRecord | undefined;
  try {
    record = readComputer(folder);
  } catch {
    // A damaged record names no provider. The folder can still go.
  }
  try {
    if (record) await removeGenerations(folder, record.provider, null);
  } catch (error) {
    // The engine is away. The folder stays, as the note of what a later sweep must remove.
    if (error instanceof SandboxError && /^UNA/.test(error.code)) return;
    throw error;
  }
  await removeTree(folder);
}

async function removeGenerations(folder: string, provider: ProviderName, keep: string | null): Promise<void> {
  for (const id of foldersIn(folder).filter((name) => GENERATION.test(name) && name !== keep)) {
    await (await loadProvider(provider)).remove?.(id, path.join(folder, id));
    await removeTree(path.join(folder, id));
  }
}
