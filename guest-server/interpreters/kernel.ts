import type { Socket } from "node:net";
import type { SandboxError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import type { Reply, Result } from "../../protocol/link/peer.js";
import { type CellMethods, cellMethods, type Language } from "../../protocol/messages.js";
import { WorkerProcess, type WorkerSetup } from "../workers/worker-process.js";

type Lanes = Pick<Channel, "lane">;
type KernelProcess = WorkerProcess<Record<never, never>, CellMethods>;

/** When each step of stopping a cell is tried, counted from the first SIGINT. */
const TERMINATE_AFTER_MS = 400;
const SIGNAL_GROUP_AFTER_MS = 1200;
const KILL_AFTER_MS = 2800;

/** The process that holds an interpreter's state. It is in no pool, so it is never retired or killed to free pids. */
export class Kernel {
  readonly id = Math.random().toString(36).slice(2);
  readonly #process: KernelProcess;
  readonly #watchdog: Socket | undefined;
  #running: Lanes | undefined;
  #timers: NodeJS.Timeout[] = [];

  static async start(setup: WorkerSetup, env: string, language: Language): Promise<Kernel> {
    const control = { serves: {}, handlers: {}, calls: cellMethods };
    return new Kernel(await WorkerProcess.launch(setup, { role: "interpreter", env, language }, control));
  }

  private constructor(launched: KernelProcess) {
    this.#process = launched;
    this.#watchdog = (launched.child.process.stdio[4] as Socket | undefined)?.on("error", () => {}).resume();
  }

  get isAlive(): boolean {
    return this.#process.peer.isOpen;
  }

  /** Rejects only if the process has gone. */
  async run(cell: Payload, lanes: Lanes): Promise<Reply<Result<CellMethods["cell"]>>> {
    this.#running = lanes;
    this.#process.recordOomKills();
    this.#process.child.sendOutputTo(lanes);
    let reply: Reply<Result<CellMethods["cell"]>> | undefined;
    try {
      reply = await this.#process.peer.open("cell", null, { payload: cell }).reply;
    } catch {
      // The process has died. The post-mortem below finds the cause.
    }
    this.#running = undefined;
    for (const timer of this.#timers.splice(0)) clearTimeout(timer);
    if (!reply) throw await this.postMortem("during the run");
    await this.#process.child.flushOutput();
    return reply;
  }

  /** Interrupts the run that owns these lanes, with increasing force. Returns false if it has already finished. */
  interrupt(lanes: Lanes): boolean {
    if (this.#running !== lanes) return false;
    this.#process.child.process.kill("SIGINT");
    this.#timers = [
      setTimeout(() => this.#watchdog?.write("!"), TERMINATE_AFTER_MS),
      setTimeout(() => this.#signalGroup(), SIGNAL_GROUP_AFTER_MS),
      setTimeout(() => this.kill(), KILL_AFTER_MS),
    ];
    return true;
  }

  /** Kills the process and all its descendants. */
  kill(): Promise<void> {
    return this.#process.kill();
  }

  postMortem(when: string): Promise<SandboxError> {
    return this.#process.postMortem(when);
  }

  /**
   * Signals the process group as Ctrl-C does, to stop a command that the cell is waiting for. This is not the first
   * step, since it also stops servers that earlier cells started.
   */
  #signalGroup(): void {
    try {
      process.kill(-(this.#process.child.process.pid as number), "SIGINT");
    } catch {
      // The process has just exited, and the run will report that.
    }
  }
}
