import { existsSync, readdirSync, readlinkSync, renameSync, rmdirSync, rmSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { SerialQueue } from "../../common/serial-queue.js";
import { removeTree } from "../large-folders.js";
import { findPython, probePython } from "./base-python.js";
import { orMissing } from "./folders.js";
import { CURRENT, Generation, newGenerationName } from "./generation.js";
import { supply } from "./supplied.js";
import { linkVenv } from "./venv.js";

interface Hold {
  generations: Set<string>;
  /** Whether the holder goes through the `current` link, and so may come to use each later generation. */
  follow: boolean;
}

export interface HeldGeneration {
  generation: Generation;
  release(): void;
}

/**
 * One environment's folder: generations, and a link named `current` to one of them. Replacing the link is the only
 * step of an install that others can see. The environment exists for as long as the link does.
 */
export class Environment {
  readonly #folder: string;
  readonly #link: string;
  readonly #variables: () => Record<string, string>;
  readonly #holds = new Set<Hold>();
  readonly #queue = new SerialQueue();
  readonly #sweeps = new SerialQueue();
  #hasSwept = false;
  #pythonChecked = false;

  constructor(folder: string, variables: () => Record<string, string>) {
    this.#folder = folder;
    this.#link = join(folder, CURRENT);
    this.#variables = variables;
  }

  get exists(): boolean {
    return existsSync(this.#link);
  }

  current(): Generation | undefined {
    const name = orMissing(() => readlinkSync(this.#link));
    return name !== undefined && this.exists ? new Generation(join(this.#folder, name)) : undefined;
  }

  /**
   * Keeps the current generation from being deleted, creating one if needed. `probe` allows running Python to locate
   * it.
   */
  async hold({ probe, follow }: { probe: boolean; follow: boolean }): Promise<HeldGeneration> {
    let generation = this.current();
    if (!generation?.python || !this.#pythonChecked) {
      const variables = this.#variables();
      const wanted = generation?.record.python;
      const base = findPython(variables, wanted) ?? (probe ? await probePython(variables) : undefined);
      // Synchronous from here on, so that two first uses cannot each make the environment.
      generation = this.current() ?? this.#create();
      if (base) linkVenv(generation, base);
      try {
        supply(generation);
      } catch {
        // On a full disk the environment must still open, if only to run the command that makes room.
      }
      this.#pythonChecked = base !== undefined;
    }
    const release = this.#keep(generation, follow);
    if (!this.#hasSwept) void this.sweep();
    return { generation: follow ? new Generation(this.#link) : generation, release };
  }

  /** Reserves a folder name for the next generation. The folder is deleted on release, unless it was published. */
  reserve(): { folder: string; release(): void } {
    const folder = join(this.#folder, newGenerationName());
    return { folder, release: this.#keep({ folder }, false) };
  }

  publish(generation: Generation): void {
    const name = basename(generation.folder);
    const draft = `${generation.folder}.link`;
    symlinkSync(name, draft);
    renameSync(draft, this.#link);
    for (const hold of this.#holds) if (hold.follow) hold.generations.add(name);
  }

  /** Returns whether there was an environment to remove. */
  unpublish(): boolean {
    const existed = this.exists;
    if (existed) rmSync(this.#link, { recursive: true });
    return existed;
  }

  /**
   * Runs `work` after all earlier work. An abort ends the wait at once, but running work must watch the signal itself.
   */
  enqueue<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    return this.#queue.runUnlessAborted(signal, ({ reason }) => reason, work);
  }

  /** Deletes every generation that is neither current nor held, including any that a killed guest left. */
  sweep(): Promise<void> {
    this.#hasSwept = true;
    // What cannot be deleted now costs only space, and the next sweep tries again.
    return this.#sweeps.run(() => this.#deleteUnused()).catch(() => {});
  }

  async #deleteUnused(): Promise<void> {
    for (const name of readdirSync(this.#folder)) {
      if (name === CURRENT || name === orMissing(() => readlinkSync(this.#link))) continue;
      if ([...this.#holds].some((hold) => hold.generations.has(name))) continue;
      await removeTree(join(this.#folder, name));
    }
    if (this.#holds.size === 0 && readdirSync(this.#folder).length === 0) rmdirSync(this.#folder);
  }

  #create(): Generation {
    const folder = join(this.#folder, newGenerationName());
    try {
      const generation = Generation.create(folder);
      this.publish(generation);
      return generation;
    } catch (error) {
      rmSync(folder, { recursive: true, force: true });
      throw error;
    }
  }

  #keep({ folder }: { folder: string }, follow: boolean): () => void {
    const hold = { generations: new Set([basename(folder)]), follow };
    this.#holds.add(hold);
    return () => {
      if (this.#holds.delete(hold)) void this.sweep();
    };
  }
}
