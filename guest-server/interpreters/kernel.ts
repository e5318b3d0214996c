import type { Socket } from "node:net";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import { Peer, type Reply, type Result } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import { type CellMethods, cellMethods, type Language } from "../../protocol/messages.js";
import type { EnvLease } from "../environments/index.js";
import type { Guest } from "../guest.js";
import { oomKills } from "../processes/cgroup.js";
import { Child } from "../processes/child.js";
import { PIDS_TO_START, startInTurn } from "../processes/pid-reserve.js";
import { encodeAssignment } from "../workers/assignment.js";
import { postMortem } from "../workers/post-mortem.js";
import { nodeWorkerCommand } from "../workers/spare.js";
import { START_TIMEOUT_MS } from "../workers/worker.js";

type Lanes = Pick<Channel, "lane">;

/** When each stronger means is tried on a cell that has not stopped, counted from the first SIGINT. */
const TERMINATE_AFTER_MS = 400;
const SIGNAL_GROUP_AFTER_MS = 1200;
const KILL_AFTER_MS = 2800;

/** The process that holds an interpreter's state. It is in no pool, so nothing retires it or takes its pids. */
export class Kernel {
  readonly id = Math.random().toString(36).slice(2);
  readonly #child: Child;
  readonly #label: string;
  readonly #peer: Peer<Record<never, never>, CellMethods>;
  readonly #alarm: Socket | undefined;
  #running: Lanes | undefined;
  #timers: NodeJS.Timeout[] = [];
  #oomKillsBefore = oomKills();

  static async start(guest: Guest, env: string, language: Language): Promise<Kernel> {
    const lease = await guest.environments.acquire(env, language, true);
    try {
      const kernel = await startInTurn(PIDS_TO_START[language], () => Kernel.#launch(guest, env, language, lease));
      void kernel.#child.exited.then(() => lease.release());
      return kernel;
    } catch (error) {
      lease.release();
      throw error;
    }
  }

  static async #launch(guest: Guest, env: string, language: Language, lease: EnvLease): Promise<Kernel> {
    await guest.requirePids(language);
    const variables = { ...guest.variables, ...lease.variables };
    const isNode = language === "node";
    // Node's check of its async stack aborts the process when a callback is terminated.
    const argv = isNode
      ? [...nodeWorkerCommand(variables).toSpliced(1, 0, "--no-force-async-hooks-checks"), "interpreter"]
      : [lease.python as string, "-u", path.join(__dirname, "python", "interpreter.py"), env];
    const child = await Child.start(argv, { variables, cwd: guest.home, control: true, alarm: isNode });
    const kernel = new Kernel(child, isNode ? "TypeScript interpreter" : "Python interpreter");
    if (isNode)
      (child.process.stdio[3] as Socket).write(encodeAssignment({ env, npmFolder: lease.npmFolder, variables }));
    const timer = setTimeout(() => kernel.kill(), START_TIMEOUT_MS);
    try {
      await kernel.#peer.request("ready", null);
      return kernel;
    } catch {
      throw await kernel.postMortem("as it started");
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(child: Child, label: string) {
    this.#child = child;
    this.#label = label;
    this.#alarm = (child.process.stdio[4] as Socket | undefined)?.on("error", () => {}).resume();
    this.#peer = new Peer({
      link: new SocketLink(child.process.stdio[3] as Socket),
      opener: true,
      serves: {},
      handlers: {},
      calls: cellMethods,
      closedError: (reason) => new SandboxError("WORKER_CRASHED", reason),
    });
    // A forked child may hold the control socket open after the process itself has gone.
    void child.exited.then(() => setImmediate(() => this.#peer.close("exited")));
  }

  get isAlive(): boolean {
    return this.#peer.isOpen;
  }

  /** Rejects only if the process has gone. */
  async run(cell: Payload, lanes: Lanes): Promise<Reply<Result<CellMethods["cell"]>>> {
    this.#running = lanes;
    this.#oomKillsBefore = oomKills();
    this.#child.sendOutputTo(lanes);
    let reply: Reply<Result<CellMethods["cell"]>> | undefined;
    try {
      reply = await this.#peer.open("cell", null, { payload: cell }).reply;
    } catch {
      // How it went is found out below.
    }
    this.#running = undefined;
    for (const timer of this.#timers.splice(0)) clearTimeout(timer);
    if (!reply) throw await this.postMortem("during the run");
    await this.#child.flushOutput();
    return reply;
  }

  /** Stops the run that has these lanes, as gently as it will let itself be stopped. False if it is already over. */
  interrupt(lanes: Lanes): boolean {
    if (this.#running !== lanes) return false;
    this.#child.process.kill("SIGINT");
    this.#timers = [
      setTimeout(() => this.#alarm?.write("!"), TERMINATE_AFTER_MS),
      setTimeout(() => this.#signalGroup(), SIGNAL_GROUP_AFTER_MS),
      setTimeout(() => this.kill(), KILL_AFTER_MS),
    ];
    return true;
  }

  /** Ends the process and all that it started. */
  kill(): Promise<void> {
    return this.#child.family.kill();
  }

  postMortem(when: string): Promise<SandboxError> {
    return postMortem(this.#child, this.#label, when, this.#oomKillsBefore);
  }

  /** As Ctrl-C does, for a cell that waits for a command. Not at first, since it also ends earlier cells' servers. */
  #signalGroup(): void {
    try {
      process.kill(-(this.#child.process.pid as number), "SIGINT");
    } catch {
      // It has just exited, which the run is about to find.
    }
  }
}
