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
import { removeTree } from "../state/remove-tree.js";

/** The sole right to use one computer's folder. */
export class ComputerClaim {
  /** For a computer that does not exist yet, the id that it will have. */
  readonly #newId: string;
  readonly #lock: Lock;

  static async take(name: string | undefined): Promise<ComputerClaim> {
    const id = newId();
    const key = name === undefined ? `temporary/${id}` : `computers/${name}`;
    const lock = await tryLock(key);
    if (lock) return new ComputerClaim(name, path.join(stateFolder(), key), id, lock);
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
    const record = readComputer(this.folder);
    return record?.generation === null ? undefined : record;
  }

  /** With `empty`, the record names no generation yet, because the files will come from a snapshot. */
  async create(provider: ProviderName, { empty }: { empty: boolean }): Promise<ComputerRecord> {
    if (this.exists() && readComputer(this.folder)) await this.remove();
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    const id = this.#newId;
    return this.write({
      format: COMPUTER_FORMAT,
      id,
      provider,
      createdAt: new Date().toISOString(),
      generation: empty ? null : id,
    });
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
}

/** Removes what unnamed computers left when their hosts were killed. Ids are never reused, so no lock is needed. */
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
    // The engine cannot be used now. The folder stays, so that a later sweep knows what to remove.
    if (error instanceof SandboxError && (error.code === "UNAVAILABLE" || error.code === "UNAUTHORIZED")) return;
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
