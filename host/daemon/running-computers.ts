import { isDeepStrictEqual } from "node:util";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { KeyedSerialQueue } from "../../common/serial-queue.js";
import type { BootOptions } from "../lifecycle/boot.js";
import { OwnedComputer } from "../lifecycle/owned.js";
import type { StartOptions } from "../options/index.js";
import { withAccessDefaults } from "./access-defaults.js";
import { forgetSettings, keepSettings, keptSettings } from "./kept-settings.js";
import type { Result } from "./messages.js";

/** What a start takes from the client that causes it, besides the settings. */
type ClientOptions = Pick<BootOptions, "onProgress" | "clientFolder" | "clientRegion">;

interface Entry {
  computer: OwnedComputer;
  options: StartOptions;
  clients: number;
  idleSince: number;
  idleTimer?: NodeJS.Timeout;
}

/** The computers that the daemon owns. It stops each once no client has used it for `idleMs`. */
export class RunningComputers {
  readonly #socket: string;
  readonly #idleMs: number;
  readonly #running = new Map<string, Entry>();
  /** Starts and stops of one name run one at a time. */
  readonly #queue = new KeyedSerialQueue();
  #closed = false;

  constructor(socket: string, idleMs: number) {
    this.#socket = socket;
    this.#idleMs = idleMs;
  }

  /** Counts as a use of the computer until `done` resolves. */
  use(name: string, done: Promise<unknown>, start?: StartOptions, client: ClientOptions = {}): Promise<OwnedComputer> {
    return this.#queue.run(name, async () => {
      const known = this.#running.get(name);
      // Its guest has died, but its files are still there.
      if (known && !(await known.computer.connection()).peer.isOpen) await this.#stop(name);
      const entry = this.#running.get(name) ?? (await this.#start(name, start, client));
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

  /** Stops a computer because its user says so, which alone ends its settings. */
  stop(name: string): Promise<boolean> {
    return this.#queue.run(name, () => {
      forgetSettings(name);
      return this.#stop(name);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    const names = [...this.#queue.keys(), ...this.#running.keys()];
    await Promise.allSettled(names.map((name) => this.#queue.run(name, () => this.#stop(name))));
  }

  status(): Result<"status">["computers"] {
    return [...this.#running].map(([name, { computer, clients, idleSince }]) => {
      const idleForMs = clients > 0 ? 0 : Math.round(performance.now() - idleSince);
      return { name, id: computer.id, provider: computer.provider, clients, idleForMs };
    });
  }

  async #start(name: string, given: StartOptions | undefined, client: ClientOptions): Promise<Entry> {
    if (this.#closed) throw new SandboxError("UNAVAILABLE", "The daemon is stopping. Try again.");
    if (!given) throw notRunning(name);
    const kept = keptSettings(name);
    const settings = withKeptSettings(name, kept, given);
    const options = withAccessDefaults({ ...settings, name });
    const computer = await OwnedComputer.start({ ...options, ...client }).catch((thrown: unknown) => {
      const { code, message } = toSandboxError(thrown);
      if (code !== "INVALID_ARGUMENT" || Object.keys(kept).length === 0) throw thrown;
      const advice = `"${name}" keeps the settings of its last start until \`sandcall stop ${name}\`.`;
      throw new SandboxError(code, `${message} ${advice}`, { cause: thrown });
    });
    try {
      if (!isDeepStrictEqual(settings, kept)) keepSettings(name, this.#socket, settings);
    } catch (error) {
      await computer.stop();
      throw error;
    }
    const entry = { computer, options, clients: 0, idleSince: performance.now() };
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
  const [key] = differences(actual, wanted);
  if (key) throw otherSetting(name, "is running with", key);
}

/** A start may add to the kept settings, but not replace one, which would silently take a mount or a limit away. */
function withKeptSettings(name: string, kept: StartOptions, wanted: StartOptions): StartOptions {
  const key = differences(kept, wanted).find((each) => kept[each] !== undefined);
  if (key) throw otherSetting(name, "was started with", key);
  return { ...wanted, ...kept };
}

function differences(actual: StartOptions, wanted: StartOptions): (keyof StartOptions)[] {
  return (Object.keys(wanted) as (keyof StartOptions)[]).filter((key) => {
    const value = wanted[key];
    const acceptsAny =
      (key === "provider" && value === "auto") || (key === "desktop" && value === true && actual.desktop);
    return value !== undefined && !acceptsAny && !isDeepStrictEqual(value, actual[key]);
  });
}

function otherSetting(name: string, state: string, key: string): SandboxError {
  return new SandboxError(
    "INVALID_ARGUMENT",
    `The computer "${name}" ${state} another setting of "${key}". Stop it first with \`sandcall stop ${name}\`, or use another name.`,
  );
}
