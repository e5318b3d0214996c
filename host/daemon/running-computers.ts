import { isDeepStrictEqual } from "node:util";
import { SandboxError } from "../../common/errors.js";
import { KeyedSerialQueue } from "../../common/serial-queue.js";
import { OwnedComputer } from "../lifecycle/owned.js";
import type { ProgressEvent, StartOptions } from "../options/index.js";
import { withAccessDefaults } from "./access-defaults.js";
import type { Result } from "./messages.js";

interface Entry {
  computer: OwnedComputer;
  options: StartOptions;
  clients: number;
  idleSince: number;
  idleTimer?: NodeJS.Timeout;
}

/** The computers that the daemon owns. It stops each once no client has used it for `idleMs`. */
export class RunningComputers {
  readonly #idleMs: number;
  readonly #running = new Map<string, Entry>();
  /** Starts and stops of one name run one at a time. */
  readonly #queue = new KeyedSerialQueue();
  #closed = false;

  constructor(idleMs: number) {
    this.#idleMs = idleMs;
  }

  /** Counts as a use of the computer until `done` resolves. */
  use(
    name: string,
    done: Promise<unknown>,
    start?: StartOptions,
    onProgress?: (event: ProgressEvent) => void,
  ): Promise<OwnedComputer> {
    return this.#queue.run(name, async () => {
      const known = this.#running.get(name);
      // Its guest has died, but its files are still there.
      if (known && !(await known.computer.connection()).peer.isOpen) await this.#stop(name);
      const entry = this.#running.get(name) ?? (await this.#start(name, start, onProgress));
      if (start) checkSameOptions(name, entry, start);
      entry.clients++;
      clearTimeout(entry.idleTimer);
      void done.then(() => {
        if (--entry.clients > 0) return;
        entry.idleSince = performance.now();
        entry.idleTimer = setTimeout(() => this.#stopIfIdle(name, entry), this.#idleMs).unref();
      });
      return entry.computer;
    });
  }

  find(name: string): OwnedComputer | undefined {
    return this.#running.get(name)?.computer;
  }

  stop(name: string): Promise<boolean> {
    return this.#queue.run(name, () => this.#stop(name));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([...this.#queue.keys(), ...this.#running.keys()].map((name) => this.stop(name)));
  }

  status(): Result<"status">["computers"] {
    return [...this.#running].map(([name, { computer, clients, idleSince }]) => {
      const idleForMs = clients > 0 ? 0 : Math.round(performance.now() - idleSince);
      return { name, id: computer.id, provider: computer.provider, clients, idleForMs };
    });
  }

  async #start(
    name: string,
    given: StartOptions | undefined,
    onProgress?: (event: ProgressEvent) => void,
  ): Promise<Entry> {
    if (this.#closed) throw new SandboxError("UNAVAILABLE", "The daemon is stopping. Try again.");
    if (!given) throw notRunning(name);
    const options = withAccessDefaults({ ...given, name });
    const entry = {
      computer: await OwnedComputer.start({ ...options, onProgress }),
      options,
      clients: 0,
      idleSince: performance.now(),
    };
    this.#running.set(name, entry);
    return entry;
  }

  async #stop(name: string): Promise<boolean> {
    const entry = this.#running.get(name);
    clearTimeout(entry?.idleTimer);
    this.#running.delete(name);
    await entry?.computer.stop();
    return entry !== undefined;
  }

  #stopIfIdle(name: string, entry: Entry): void {
    const isIdle = (): boolean => this.#running.get(name) === entry && entry.clients === 0;
    this.#queue.run(name, async () => isIdle() && this.#stop(name)).catch((error: unknown) => console.error(error));
  }
}

function notRunning(name: string): SandboxError {
  return new SandboxError(
    "NOT_FOUND",
    `The daemon is not running a computer named "${name}". Start it with \`sandcall start --name ${name}\`, or own it with Computer.start({ name: "${name}" }).`,
  );
}

/** An option is never ignored: one that the running computer does not have is refused. */
function checkSameOptions(name: string, { computer, options }: Entry, wanted: StartOptions): void {
  const actual: StartOptions = { desktop: false, ...options, provider: computer.provider };
  for (const [key, value] of Object.entries(wanted) as [keyof StartOptions, unknown][]) {
    const acceptsAny =
      (key === "provider" && value === "auto") || (key === "desktop" && value === true && actual.desktop);
    if (value === undefined || acceptsAny || isDeepStrictEqual(value, actual[key])) continue;
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The computer "${name}" is running with another setting of "${key}". Stop it first with \`sandcall stop ${name}\`, or use another name.`,
    );
  }
}
