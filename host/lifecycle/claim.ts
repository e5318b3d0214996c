// Creates and removes computers' folders, and what their providers keep outside those.
import { existsSync, mkdirSync, renameSync } from "node:fs";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import type { ProviderName } from "../options/index.js";
import { loadProvider } from "../providers/choose.js";
import {
  COMPUTER_FORMAT,
  type ComputerRecord,
  GENERATION,
  newId,
  readComputer,
  writeComputer,
} from "../state/computers.js";
import { foldersIn, stateFolder } from "../state/folder.js";
import { isLocked, type Lock, sweepLocks, tryLock } from "../state/locks.js";
import { checkEmpty, checkRemovable, checkSpelling } from "../state/ownership.js";
import { LaterFormatError } from "../state/records.js";
import { removeTree } from "../state/remove-tree.js";

/** The sole right to use one computer's folder. */
export class ComputerClaim {
  /** For a computer that does not exist yet, the id that it will have. */
  readonly #newId: string;
  readonly #lock: Lock;

  static async take(name: string | undefined): Promise<ComputerClaim> {
    const id = newId();
    const key = name === undefined ? `temporary/${id}` : `computers/${name}`;
    const folder = path.join(stateFolder(), key);
    const lock = await tryLock(key);
    if (lock) return new ComputerClaim(name, folder, id, lock);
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

  /** Returns undefined if there is no computer, or only a fork that was killed before it had files. */
  read(): ComputerRecord | undefined {
    this.#checkSpelling();
    const record = readComputer(this.folder);
    return record?.generation === null ? undefined : record;
  }

  /** With `empty`, the record names no generation yet, because the files will come from a snapshot. */
  async create(provider: ProviderName, { empty }: { empty: boolean }): Promise<ComputerRecord> {
    if (this.exists() && readComputer(this.folder)) await this.remove();
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    this.#checkSpelling();
    checkEmpty(this.folder);
    const id = this.#newId;
    const createdAt = new Date().toISOString();
    try {
      return this.write({ format: COMPUTER_FORMAT, id, provider, createdAt, generation: empty ? null : id });
    } catch (error) {
      await removeTree(this.folder).catch(() => {});
      throw error;
    }
  }

  write(record: ComputerRecord): ComputerRecord {
    writeComputer(this.folder, record, { durable: this.name !== undefined });
    return record;
  }

  /**
   * Creates the folder of a generation (one set of the computer's files), by default a new one. While the folder
   * exists, a sweep asks the provider to remove what it keeps for that generation.
   */
  generation(given?: string | null): { id: string; folder: string } {
    const id = given ?? newId();
    const folder = path.join(this.folder, id);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return { id, folder };
  }

  /** Removes what restores have replaced, or left half made. */
  async removeOtherGenerations({ provider, generation }: ComputerRecord): Promise<void> {
    const present = idsIn(this.folder);
    // As after a partial copy from a backup. The others may then be the only files that the computer has.
    if (generation !== null && present.length > 0 && !existsSync(path.join(this.folder, generation))) {
      throw new SandboxError(
        "UNAVAILABLE",
        `The record in ${this.folder} names the folder ${generation}, but the files are in ${present.join(", ")}. Correct "generation" in computer.json, or remove the computer.`,
      );
    }
    await removeGenerations(this.folder, provider, generation);
  }

  /**
   * Removes the computer's files, wherever its provider keeps them. A named folder is first moved among the temporary
   * ones, so that a kill leaves nothing half removed, and what cannot be removed now is swept later.
   */
  async remove(): Promise<void> {
    if (!this.exists()) return;
    if (this.name === undefined) return removeComputer(this.folder);
    this.#checkSpelling();
    checkRemovable(this.folder);
    const trash = await ComputerClaim.take(undefined);
    try {
      mkdirSync(path.dirname(trash.folder), { recursive: true, mode: 0o700 });
      renameSync(this.folder, trash.folder);
      await trash.remove();
    } finally {
      trash.release();
    }
  }

  release(): void {
    this.#lock.release();
  }

  #checkSpelling(): void {
    if (this.name !== undefined) checkSpelling(this.folder);
  }
}

/** Removes what unnamed computers left when their hosts were killed. Ids are never reused, so no lock is needed. */
export async function sweepTemporary(): Promise<void> {
  const root = path.join(stateFolder(), "temporary");
  const sweep = async (id: string): Promise<void> => {
    const folder = path.join(root, id);
    if (!(await isLocked(`temporary/${id}`)) && !isOfLaterRelease(folder)) await removeComputer(folder);
  };
  await Promise.allSettled([...idsIn(root).map(sweep), sweepLocks()]);
}

/** A later release may keep things for such a computer that this one would not find, so a sweep leaves it. */
function isOfLaterRelease(folder: string): boolean {
  try {
    readComputer(folder);
    return false;
  } catch (error) {
    return error instanceof LaterFormatError;
  }
}

async function removeComputer(folder: string): Promise<void> {
  // A damaged record names no provider. The folder can still go.
  const record = checkRemovable(folder);
  try {
    if (record) await removeGenerations(folder, record.provider, null);
  } catch (error) {
    // The engine cannot be used now. The folder stays, so that a later sweep knows what to remove.
    if (error instanceof SandboxError && (error.code === "UNAVAILABLE" || error.code === "UNAUTHORIZED")) return;
    throw error;
  }
  await removeTree(folder);
}

async function removeGenerations(folder: string, provider: ProviderName, keep: string | null): Promise<void> {
  for (const id of idsIn(folder).filter((name) => name !== keep)) {
    await (await loadProvider(provider)).remove?.(id, path.join(folder, id));
    await removeTree(path.join(folder, id));
  }
}

/** The subfolders that are named like a computer's or a generation's id. */
function idsIn(folder: string): string[] {
  return foldersIn(folder).filter((name) => GENERATION.test(name));
}
