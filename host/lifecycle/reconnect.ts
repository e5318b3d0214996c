import { SandboxError, toSandboxError } from "../../common/errors.js";
import type { Connection } from "../link/connection.js";

/** A link to a guest that something else runs. If it drops, the next request makes a new one. */
export class ReconnectingLink {
  readonly #open: (lost: Connection) => Promise<Connection>;
  #connection: Connection;
  #reopening: Promise<Connection> | undefined;
  #stopped = false;

  constructor(first: Connection, open: (lost: Connection) => Promise<Connection>) {
    this.#connection = first;
    this.#open = open;
  }

  connection(): Connection | Promise<Connection> {
    if (this.#connection.peer.isOpen || this.#stopped) return this.#connection;
    this.#reopening ??= this.#reopen();
    return this.#reopening.catch((thrown) => {
      const { code, message } = toSandboxError(thrown);
      throw new SandboxError(
        code === "UNAVAILABLE" || code === "NOT_FOUND" ? "DISCONNECTED" : code,
        `The link was lost. ${message}`,
      );
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#reopening?.catch(() => {});
    this.#connection.close("This computer has been disconnected by stop(). Connect again to use it.");
  }

  async #reopen(): Promise<Connection> {
    try {
      this.#connection = await this.#open(this.#connection);
      return this.#connection;
    } finally {
      this.#reopening = undefined;
    }
  }
}
