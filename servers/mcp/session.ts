import { messageOf, SandboxError } from "../../common/errors.js";
import type { Computer, ProgressEvent, StartOptions } from "../../host/index.js";

export type Opener = (options: StartOptions & { onRestart(reason: string): void }) => Promise<Computer>;

/** The computer that all tools share. The MCP handshake does not wait for it, and it is reopened whenever it is lost. */
export class Session {
  /** The progress listeners of the calls that are waiting for the computer to start. */
  readonly watchers = new Set<(event: ProgressEvent) => void>();
  /** Why the desktop failed to start, if it did. */
  desktopFailure: string | undefined;
  readonly #opener: Opener;
  readonly #desktop: StartOptions["desktop"];
  #opening: Promise<Computer> | undefined;
  #restartReason: string | undefined;

  /** With `desktop` undefined, the computer gets a desktop if one can be started. */
  constructor(opener: Opener, desktop: StartOptions["desktop"]) {
    this.#opener = opener;
    this.#desktop = desktop;
  }

  /** Checks that the computer responds, and replaces it if not, so that losing it between calls fails no call. */
  async computer(): Promise<Computer> {
    const opening = this.#open();
    const computer = await opening;
    try {
      await computer.files.exists("/");
      return computer;
    } catch (error) {
      if (this.#opening === opening) {
        this.#restartReason ??= messageOf(error);
        this.#opening = undefined;
        return this.#open(computer);
      }
      return this.#open();
    }
  }

  /** Returns a note for the model if the computer has restarted. Each restart is reported once. */
  takeNotice(): string | undefined {
    const reason = this.#restartReason;
    this.#restartReason = undefined;
    return (
      reason &&
      `Note: ${reason} This call ran on a restarted computer: earlier processes and interpreter variables are gone.`
    );
  }

  async close(): Promise<void> {
    await (await this.#opening?.catch(() => undefined))?.stop();
  }

  #open(lost?: Computer): Promise<Computer> {
    this.#opening ??= this.#replace(lost).catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  async #replace(lost: Computer | undefined): Promise<Computer> {
    await lost?.stop().catch(() => {});
    const open = (desktop: StartOptions["desktop"]): Promise<Computer> =>
      this.#opener({
        desktop,
        onProgress: (event) => {
          console.error(event.message);
          for (const watcher of this.watchers) watcher(event);
        },
        onRestart: (reason) => {
          this.#restartReason = reason;
        },
      });
    this.desktopFailure = undefined;
    try {
      return await open(this.#desktop ?? true);
    } catch (error) {
      if (this.#desktop !== undefined || !(error instanceof SandboxError)) throw error;
      this.desktopFailure = error.message;
      return open(undefined);
    }
  }
}
