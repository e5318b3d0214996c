import { toSandboxError } from "../../common/errors.js";
import type { Grant, PackageManager } from "../../protocol/messages.js";
import type { Egress } from "../network/egress.js";
import type { ProgressEvent } from "../options/index.js";
import type { SnapshotBackend } from "../options/snapshots.js";
import type { Connection } from "./connection.js";
import { CallerFault, forCaller } from "./errors.js";

/** Supplies a computer's link, and stops the computer. Started, attached, remote and daemon computers implement it. */
export interface ComputerBackend {
  id: string;
  name?: string;
  provider: string;
  egress: Pick<Egress, "mark" | "grant"> & {
    refusalsSince(mark: number): string | undefined | Promise<string | undefined>;
  };
  snapshots?: SnapshotBackend;
  /** The current link. A backend that can make a new one does so once the old one has closed. */
  connection(): Connection | Promise<Connection>;
  stop(): Promise<void>;
  destroy(): Promise<void>;
}

/** One thing that the user asked of a computer, however many requests it takes. */
export interface Action {
  /** The method, such as "call", "exec", "files.write" or "desktop.click". */
  kind: string;
  /** Whether it leaves nothing new for a snapshot to keep. Default false. */
  readOnly?: boolean;
  /** Its arguments, unchecked and as they were given. Options stay out, since `env` may hold secrets. */
  inputs(): object;
}

/** Wraps each action. It must call `work` before it waits for anything, so that actions keep their order. */
export type ActionHook = <Result>(action: Action, work: () => Promise<Result>) => Promise<Result>;

/** What every feature of a computer uses to reach its guest. */
export class Client {
  /**
   * The `pip` and `npm` options that are known to be installed, so that a warm call need not ask.
   * An entry is valid only for its link, because a restore, even by another client of the daemon, replaces the link.
   */
  readonly installed = new Map<string, Connection>();
  #hook: ActionHook | undefined;

  constructor(
    readonly backend: ComputerBackend,
    readonly onProgress: (event: ProgressEvent) => void,
  ) {}

  /** A hook runs inside those that were added before it. */
  addHook(hook: ActionHook): void {
    const outer = this.#hook;
    this.#hook = outer ? (action, work) => outer(action, () => hook(action, work)) : hook;
  }

  /** Every public action passes through here once. Its inner requests do not. */
  runAction<Result>(action: Action, work: () => Promise<Result>): Promise<Result> {
    return this.#hook ? this.#hook(action, work) : work();
  }

  /** Runs `work` on the current link. A failure becomes a `SandboxError` with the likely cause and the caller's stack. */
  async withConnection<Result>(
    work: (connection: Connection) => Promise<Result>,
    caller: Error = new Error(),
  ): Promise<Result> {
    const mark = this.backend.egress.mark();
    let connection: Connection | undefined;
    try {
      const current = this.backend.connection();
      connection = current instanceof Promise ? await current : current;
      return await work(connection);
    } catch (thrown) {
      if (thrown instanceof CallerFault) throw thrown.error;
      const error = toSandboxError(thrown);
      const note =
        error.code === "DISCONNECTED" ? await connection?.postMortem() : await this.backend.egress.refusalsSince(mark);
      throw forCaller(error, note, caller);
    }
  }

  /** Runs `work` with a grant, which lets it use the install network until it ends. */
  async withGrant<Result>(
    manager: PackageManager | undefined,
    work: (grant: Grant) => Promise<Result>,
  ): Promise<Result> {
    const { grant, end } = await this.backend.egress.grant(manager);
    try {
      return await work(grant);
    } finally {
      end();
    }
  }
}
