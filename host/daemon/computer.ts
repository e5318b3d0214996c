import { SandboxError } from "../../common/errors.js";
import { MAX_TIMEOUT_MS } from "../../protocol/limits.js";
import { ReconnectingLink } from "../lifecycle/reconnect.js";
import type { ComputerBackend } from "../link/client.js";
import { Connection } from "../link/connection.js";
import type { LinkOptions, StartOptions } from "../options/index.js";
import { hostRegion } from "../options/region.js";
import type { SnapshotBackend } from "../options/snapshots.js";
import { DaemonClient } from "./client.js";

export interface DaemonComputerOptions extends LinkOptions {
  name: string;
  socket?: string;
  /** Start the daemon and the computer whenever they are not running, with these options. */
  start?: StartOptions;
  /**
   * Called with the reason when a reconnect finds a new guest. Files are kept, but processes and interpreters are gone.
   */
  onRestart?(reason: string): void;
}

/** A computer that the daemon owns. The link is a session of its own with the guest, which the daemon only relays. */
export class DaemonComputer implements ComputerBackend {
  id = "";
  provider = "";
  readonly name: string;
  readonly egress: ComputerBackend["egress"];
  readonly snapshots: SnapshotBackend;
  readonly #daemon: DaemonClient;
  readonly #options: DaemonComputerOptions;
  #link!: ReconnectingLink;
  /** How many restores this client is waiting for. `onRestart` is not called for those. */
  #restores = 0;

  static async connect(options: DaemonComputerOptions): Promise<DaemonComputer> {
    const computer = new DaemonComputer(options);
    computer.#link = new ReconnectingLink(await computer.#open(), (lost) => computer.#reopen(lost));
    return computer;
  }

  private constructor(options: DaemonComputerOptions) {
    const { name } = options;
    const daemon = new DaemonClient(options.socket);
    this.name = name;
    this.#daemon = daemon;
    this.#options = options;
    this.egress = {
      mark: () => performance.now(),
      refusalsSince: (mark) =>
        daemon.request("refusals", { name, withinMs: performance.now() - mark }).catch(() => undefined),
      async grant(manager) {
        const { result, socket } = await daemon.open("grant", { name, manager, cwd: workingFolder() });
        return { grant: result, end: () => socket.destroy() };
      },
    };
    this.snapshots = {
      settings: {},
      create: async (request) => {
        await this.connection();
        const info = await daemon.request("snapshot", { name, request });
        return { ...info, createdAt: new Date(info.createdAt) };
      },
      restore: async (id) => {
        const connection = await this.connection();
        this.#restores++;
        try {
          await daemon.request("restore", { name, id });
          connection.close(`The computer was restored to the snapshot "${id}", which ended all that ran in it.`);
          await this.connection();
        } finally {
          this.#restores--;
        }
      },
    };
  }

  connection(): Connection | Promise<Connection> {
    return this.#link.connection();
  }

  stop(): Promise<void> {
    return this.#link.stop();
  }

  async destroy(): Promise<void> {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The daemon owns this computer. Use stop() to disconnect, or \`sandcall rm ${this.name}\` to remove it.`,
    );
  }

  async #open(): Promise<Connection> {
    // The daemon watches the guest, and the socket closes if the daemon dies, so by default the link has no timeout.
    const { name, start, onProgress, linkTimeoutMs = MAX_TIMEOUT_MS } = this.#options;
    if (start) await this.#daemon.ensureRunning();
    const params = { name, start, cwd: workingFolder(), region: hostRegion() };
    const { result, socket } = await this.#daemon.open("link", params, { onProgress });
    this.id = result.id;
    this.provider = result.provider;
    Object.assign(this.snapshots.settings, result.settings);
    const postMortem = (): Promise<string> =>
      this.#daemon.request("ending", { name }).catch(() => "The daemon has gone.");
    return Connection.open({ stream: socket }, { linkTimeoutMs, postMortem });
  }

  async #reopen(lost: Connection): Promise<Connection> {
    const reason = await lost.postMortem();
    const connection = await this.#open();
    // The reason is unknown if another client has already started the computer, or the daemon, again.
    if (connection.guestId !== lost.guestId && this.#restores === 0)
      this.#options.onRestart?.(reason || "The computer was restarted or restored, or the daemon was replaced.");
    return connection;
  }
}

function workingFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    // It has been deleted.
    return undefined;
  }
}
