import { SandboxError, timeoutError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import type { Payload } from "../../protocol/link/frames.js";
import { type Handlers, type Params, Reply, type Result } from "../../protocol/link/peer.js";
import {
  type Language,
  type ServerMethods,
  serverMethods,
  type WorkerMethods,
  workerMethods,
} from "../../protocol/messages.js";
import type { Exit } from "../processes/child.js";
import { setRunTimeout } from "../run-timeout.js";
import { WorkerProcess, type WorkerSetup } from "./worker-process.js";

/** One call, as a worker needs it. */
export interface Call {
  params: Params<WorkerMethods["run"]>;
  payload: Payload;
  timeoutMs: number | undefined;
  channel: Channel;
  /** Answers what the worker asks for while it runs this call. */
  serve: Handlers<ServerMethods>;
}

/** Calls this close together share one reading of the OOM count. So short a call cannot have filled the memory. */
const OOM_COUNT_AGE_MS = 2;

/** The server's handle on one worker process, which runs one call at a time. */
export class Worker {
  readonly exited: Promise<Exit>;
  readonly #process: WorkerProcess<ServerMethods, WorkerMethods>;
  #call: Call | undefined;
  #clean = true;
  /** Its child processes belong to `perWorker` values: they do not keep it from being reused, and they end with it. */
  #ownsProcesses = false;

  static async start(setup: WorkerSetup, env: string, language: Language): Promise<Worker> {
    let worker: Worker | undefined;
    const serve = (): Handlers<ServerMethods> => {
      const call = worker ? worker.#call : undefined;
      if (call) return call.serve;
      throw new SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it.");
    };
    const handlers: Handlers<ServerMethods> = {
      code: (...request) => serve().code(...request),
      callback: (...request) => serve().callback(...request),
      item: (...request) => serve().item(...request),
    };
    const control = { serves: serverMethods, handlers, calls: workerMethods };
    worker = new Worker(await WorkerProcess.launch(setup, { role: "worker", env, language }, control));
    return worker;
  }

  private constructor(launched: WorkerProcess<ServerMethods, WorkerMethods>) {
    this.#process = launched;
    this.exited = launched.child.exited;
  }

  /** Whether the worker can take another call: it is alive, and the last one left its streams open and nothing running. */
  isReusable(): boolean {
    const { stdout, stderr, family } = this.#process.child;
    const isOpen = this.#process.peer.isOpen && stdout.isOpen && stderr.isOpen;
    return this.#clean && isOpen && (this.#ownsProcesses || !family.hasDescendants());
  }

  async run(call: Call): Promise<Reply<{ threw: boolean }>> {
    const { channel, timeoutMs } = call;
    let failure: SandboxError | undefined;
    const end = (reason: SandboxError): void => {
      if (this.#call !== call) return;
      failure ??= reason;
      void this.kill();
    };
    this.#call = call;
    this.#process.recordOomKills(OOM_COUNT_AGE_MS);
    this.#process.child.sendOutputTo(channel);
    const timer = timeoutMs && setRunTimeout(() => end(timeoutError("The function", timeoutMs)), timeoutMs);
    channel.onCancel(end);
    let reply: Reply<Result<WorkerMethods["run"]>> | undefined;
    try {
      reply = await this.#process.peer.open("run", call.params, { payload: call.payload }).reply;
    } catch {
      // The worker has died. The post-mortem below finds the cause.
    }
    this.#call = undefined;
    clearTimeout(timer);
    if (!reply || failure) {
      this.#clean = false;
      const crash = await this.#process.postMortem("during the call");
      throw failure ?? crash;
    }
    const { threw, state, error, ownsProcesses } = reply.value;
    if (ownsProcesses) this.#ownsProcesses ||= this.#process.child.family.hasDescendants();
    this.#clean = state === "clean";
    if (state === "broken") await this.kill();
    await this.#process.child.flushOutput();
    if (error) throw new SandboxError(error.code, error.message);
    return new Reply({ threw }, reply.payload);
  }

  /** Lets the worker exit once its background work is done. Processes that it does not own keep running. */
  retire(): void {
    if (this.#ownsProcesses) void this.exited.then(() => this.kill());
    else this.#process.child.family.release();
    this.#process.peer.close("retired");
  }

  /** Kills the worker, but not its descendants unless it owns them. */
  terminate(): void {
    if (this.#ownsProcesses) void this.kill();
    else this.#process.child.process.kill("SIGKILL");
  }

  /** Kills the worker and all its descendants. */
  kill(): Promise<void> {
    this.#clean = false;
    return this.#process.kill();
  }
}
