import { messageOf, SandboxError } from "../../common/errors.js";
import type { Computer, ProgressEvent, StartOptions } from "../../host/index.js";

export type Opener = (options: StartOptions & { onRestart(reason: string): void }) => Promise<Computer>;

/** The one computer behind the tools. It is opened apart from the handshake, and again whenever it is lost. */
export class Session {
  /** The calls that are waiting for the computer. */
  readonly watchers = new Set<(event: ProgressEvent) => void>();
  /** Why there is no desktop, if one was tried for. */
  desktopFailure: string | undefined;
  readonly #opener: Opener;
  readonly #desktop: StartOptions["desktop"];
  #opening: Promise<Computer> | undefined;
  #restartReason: string | undefined;

  /** With `desktop` undefined, the computer gets one where it can. */
  constructor(opener: Opener, desktop: StartOptions["desktop"]) {
    this.#opener = opener;
    this.#desktop = desktop;
  }

  /** A computer that has just answered, so that a loss between two calls fails neither. */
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

  /** Tells, once, that the computer is not as the last call left it. */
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
