import type { Socket } from "node:net";
import path from "node:path";
import { SandboxError, timeoutError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import { type Handlers, type Params, Peer, Reply, type Result } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import {
  type Language,
  type ServerMethods,
  serverMethods,
  type WorkerMethods,
  workerMethods,
} from "../../protocol/messages.js";
import type { EnvLease } from "../environments/index.js";
import type { Guest } from "../guest.js";
import { oomKills } from "../processes/cgroup.js";
import { Child, type Exit } from "../processes/child.js";
import { PIDS_TO_START, startInTurn } from "../processes/pid-reserve.js";
import { encodeAssignment } from "./assignment.js";
import { postMortem } from "./post-mortem.js";
import { nodeWorkerCommand } from "./spare.js";

/** One call, as a worker needs it. */
export interface Job {
  params: Params<WorkerMethods["run"]>;
  payload: Payload;
  timeoutMs: number | undefined;
  channel: Channel;
  /** Answers what the worker asks for while it runs this call. */
  serve: Handlers<ServerMethods>;
}

export const START_TIMEOUT_MS = 60_000;
/** Calls in quick succession share a reading. No call that is over this soon has filled the memory. */
const OOM_COUNT_AGE_MS = 2;

/** The server's handle on one worker process, which runs one call at a time. */
export class Worker {
  readonly exited: Promise<Exit>;
  readonly #child: Child;
  readonly #peer: Peer<ServerMethods, WorkerMethods>;
  readonly #label: string;
  #job: Job | undefined;
  #clean = true;
  /** The kernel's count as the worker started, and then as its latest call did. */
  #oomKillsBefore = oomKills();

  static async start(guest: Guest, env: string, language: Language): Promise<Worker> {
    const lease = await guest.environments.acquire(env, language);
    return startInTurn(PIDS_TO_START[language], () => Worker.#launch(guest, env, language, lease));
  }

  static async #launch(guest: Guest, env: string, language: Language, lease: EnvLease): Promise<Worker> {
    const variables = { ...guest.variables, ...lease.variables };
    let child: Child;
    try {
      const spare = language === "node" ? await guest.spare?.take() : undefined;
      if (!spare) await guest.requirePids(language);
      child =
        spare ??
        (await Child.start(commandFor(env, language, lease, variables), { variables, cwd: guest.home, control: true }));
    } catch (error) {
      lease.release();
      throw error;
    }
    void child.exited.then(() => lease.release());
    const worker = new Worker(child, language === "node" ? "Node worker" : "Python worker");
    if (language === "node") {
      (child.process.stdio[3] as Socket).write(encodeAssignment({ env, npmFolder: lease.npmFolder, variables }));
    }
    const timer = setTimeout(() => worker.kill(), START_TIMEOUT_MS);
    try {
      await worker.#peer.request("ready", null);
      return worker;
    } catch {
      throw await worker.#postMortem("as it started");
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(child: Child, label: string) {
    this.#child = child;
    this.#label = label;
    this.exited = child.exited;
    const job = (): Job => {
      if (this.#job) return this.#job;
      throw new SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it.");
    };
    this.#peer = new Peer<ServerMethods, WorkerMethods>({
      link: new SocketLink(child.process.stdio[3] as Socket),
      opener: true,
      serves: serverMethods,
      handlers: {
        code: (...request) => job().serve.code(...request),
        callback: (...request) => job().serve.callback(...request),
        item: (...request) => job().serve.item(...request),
      },
      calls: workerMethods,
      closedError: (reason) => new SandboxError("WORKER_CRASHED", reason),
    });
    // A forked child may hold the control socket open after the worker itself has gone.
    void child.exited.then(() => setImmediate(() => this.#peer.close("exited")));
  }

  /** Whether the worker can take another call: it is alive, and the last one left its streams open and nothing running. */
  isReusable(): boolean {
    const { stdout, stderr, family } = this.#child;
    return this.#clean && this.#peer.isOpen && stdout.isOpen && stderr.isOpen && !family.hasOffspring();
  }

  async run(job: Job): Promise<Reply<{ threw: boolean }>> {
    const { channel, timeoutMs } = job;
    let failure: SandboxError | undefined;
    const end = (reason: SandboxError): void => {
      if (this.#job !== job) return;
      failure ??= reason;
      void this.kill();
    };
    this.#job = job;
    this.#oomKillsBefore = oomKills(OOM_COUNT_AGE_MS);
    this.#child.sendOutputTo(channel);
    const timer = timeoutMs && setTimeout(() => end(timeoutError("The function", timeoutMs)), timeoutMs);
    channel.onCancel(end);
    let reply: Reply<Result<WorkerMethods["run"]>> | undefined;
    try {
      reply = await this.#peer.open("run", job.params, { payload: job.payload }).reply;
    } catch {
      // The worker is gone. How it went is found out below.
    }
    this.#job = undefined;
    clearTimeout(timer);
    if (!reply || failure) {
      const crash = await this.#postMortem("during the call");
      throw failure ?? crash;
    }
    const { threw, state, error } = reply.value;
    this.#clean = state === "clean";
    if (state === "broken") await this.kill();
    await this.#child.flushOutput();
    if (error) throw new SandboxError(error.code, error.message);
    return new Reply({ threw }, reply.payload);
  }

  /** Lets the worker exit once its leftover activity is done. Processes that it started live on. */
  retire(): void {
    this.#child.family.release();
    this.#peer.close("retired");
  }

  /** Ends the worker alone. */
  terminate(): void {
    this.#child.process.kill("SIGKILL");
  }

  /** Ends the worker and all that it started. */
  kill(): Promise<void> {
    this.#clean = false;
    return this.#child.family.kill();
  }

  #postMortem(when: string): Promise<SandboxError> {
    this.#clean = false;
    return postMortem(this.#child, this.#label, when, this.#oomKillsBefore);
  }
}

function commandFor(env: string, language: Language, lease: EnvLease, variables: Record<string, string>): string[] {
  if (language === "node") return nodeWorkerCommand(variables);
  return [lease.python as string, "-u", path.join(__dirname, "python", "worker.py"), env];
}
