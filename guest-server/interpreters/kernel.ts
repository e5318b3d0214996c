import type { Socket } from "node:net";
import type { SandboxError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import type { Reply, Result } from "../../protocol/link/peer.js";
import { type CellMethods, cellMethods, type Language } from "../../protocol/messages.js";
import { WorkerProcess, type WorkerSetup } from "../workers/worker-process.js";

type Lanes = Pick<Channel, "lane">;
type KernelProcess = WorkerProcess<Record<never, never>, CellMethods>;

/** When each stronger means is tried on a cell that has not stopped, counted from the first SIGINT. */
const TERMINATE_AFTER_MS = 400;
const SIGNAL_GROUP_AFTER_MS = 1200;
const KILL_AFTER_MS = 2800;

/** The process that holds an interpreter's state. It is in no pool, so nothing retires it or takes its pids. */
export class Kernel {
  readonly id = Math.random().toString(36).slice(2);
  readonly #process: KernelProcess;
  readonly #alarm: Socket | undefined;
  #running: Lanes | undefined;
  #timers: NodeJS.Timeout[] = [];

  static async start(setup: WorkerSetup, env: string, language: Language): Promise<Kernel> {
    const control = { serves: {}, handlers: {}, calls: cellMethods };
    return new Kernel(await WorkerProcess.launch(setup, { role: "interpreter", env, language }, control));
  }

  private constructor(launched: KernelProcess) {
    this.#process = launched;
    this.#alarm = (launched.child.process.stdio[4] as Socket | undefined)?.on("error", () => {}).resume();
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
      // How it went is found out below.
    }
    this.#running = undefined;
    for (const timer of this.#timers.splice(0)) clearTimeout(timer);
    if (!reply) throw await this.postMortem("during the run");
    await this.#process.child.flushOutput();
    return reply;
  }

  /** Stops the run that has these lanes, as gently as it will let itself be stopped. False if it is already over. */
  interrupt(lanes: Lanes): boolean {
    if (this.#running !== lanes) return false;
    this.#process.child.process.kill("SIGINT");
    this.#timers = [
      setTimeout(() => this.#alarm?.write("!"), TERMINATE_AFTER_MS),
      setTimeout(() => this.#signalGroup(), SIGNAL_GROUP_AFTER_MS),
      setTimeout(() => this.kill(), KILL_AFTER_MS),
    ];
    return true;
  }

  /** Ends the process and all that it started. */
  kill(): Promise<void> {
    return this.#process.kill();
  }

  postMortem(when: string): Promise<SandboxError> {
    return this.#process.postMortem(when);
  }

  /** As Ctrl-C does, for a cell that waits for a command. Not at first, since it also ends earlier cells' servers. */
  #signalGroup(): void {
    try {
      process.kill(-(this.#process.child.process.pid as number), "SIGINT");
    } catch {
      // It has just exited, which the run is about to find.
    }
  }
}
