import { abortedError, SandboxError, toSandboxError } from "../../common/errors.js";
import { SerialQueue } from "../../common/serial-queue.js";
import { NO_PAYLOAD, type Payload } from "../../protocol/link/frames.js";
import { type ChannelOf, type Params, Reply, type Result } from "../../protocol/link/peer.js";
import type { GuestMethods, Language } from "../../protocol/messages.js";
import { setRunTimeout } from "../run-timeout.js";
import type { WorkerSetup } from "../workers/worker-process.js";
import { Kernel } from "./kernel.js";

type Interpret = GuestMethods["interpret"];
type Answer = Reply<Result<Interpret>>;

const KEPT = "The interpreter's state was kept.";
const LOST = "The interpreter's state was lost: the next run starts with no variables or imports.";

/** Runs cells in order in one kernel. If the kernel dies, the caller is told that the state was lost. */
export class Interpreter {
  #kernel: Kernel | undefined;
  readonly #runs = new SerialQueue();
  #starting: Promise<unknown> | undefined;
  #closed = false;

  constructor(
    readonly setup: WorkerSetup,
    readonly env: string,
    readonly language: Language,
  ) {}

  run(params: Params<Interpret>, channel: ChannelOf<Interpret>, cell: Payload): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const abort = (): void => channel.markCancelled(abortedError());
      let begun = false;
      channel.onEvent(abort);
      channel.onCancel((reason) => begun || reject(reason));
      this.#runs
        .run(async () => {
          if (channel.cancelled) return;
          const loss = this.#kernel?.isAlive && !params.state ? undefined : await this.#findLoss(params.state);
          if (loss) return resolve(failed(loss, `This code was not run. ${LOST}`));
          const kernel = this.#kernel ?? (await this.#start());
          if (this.#closed) throw closedError();
          if (channel.cancelled) return;
          begun = true;
          resolve(await this.#runIn(kernel, params.timeoutMs, channel, cell));
        })
        .catch(reject);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#starting;
    await this.#kernel?.kill();
  }

  /** Returns an error if the state that a run expects has been lost. */
  async #findLoss(expected: string | undefined): Promise<SandboxError | undefined> {
    if (this.#closed) throw closedError();
    const kernel = this.#kernel;
    if (kernel && !kernel.isAlive) {
      this.#kernel = undefined;
      return kernel.postMortem("between runs");
    }
    if (expected === undefined || expected === kernel?.id) return undefined;
    return new SandboxError(
      "WORKER_CRASHED",
      "The interpreter's process has ended since the last run: the computer was restored or restarted, its link was " +
        "lost, or another client closed or crashed the interpreter.",
    );
  }

  async #start(): Promise<Kernel> {
    if (this.#closed) throw closedError();
    const started = Kernel.start(this.setup, this.env, this.language).then((kernel) => {
      this.#kernel = kernel;
      return kernel;
    });
    this.#starting = started.catch(() => {});
    return started;
  }

  async #runIn(
    kernel: Kernel,
    timeoutMs: number | undefined,
    channel: ChannelOf<Interpret>,
    cell: Payload,
  ): Promise<Answer> {
    let stopped: SandboxError | undefined;
    const stop = (reason: SandboxError): void => {
      if (!stopped && kernel.interrupt(channel)) stopped = reason;
    };
    const running = kernel.run(cell, channel);
    const timer = timeoutMs && setRunTimeout(() => stop(timedOut(timeoutMs)), timeoutMs);
    channel.onCancel(stop);
    try {
      const { value, payload } = await running;
      return stopped ? failed(stopped, KEPT, kernel.id) : new Reply({ ...value, state: kernel.id }, payload);
    } catch (crash) {
      this.#kernel = undefined;
      if (this.#closed) throw closedError();
      return stopped ? failed(stopped, `It would not stop, so its process was ended. ${LOST}`) : failed(crash, LOST);
    } finally {
      clearTimeout(timer);
    }
  }
}

function failed(cause: unknown, note: string, state?: string): Answer {
  const { code, message } = toSandboxError(cause);
  return new Reply({ threw: true, images: [], state, error: { code, message: `${message}\n${note}` } }, NO_PAYLOAD);
}

function timedOut(timeoutMs: number): SandboxError {
  const message = `The code did not finish within ${timeoutMs} ms and was interrupted. Raise timeoutMs to give it longer.`;
  return new SandboxError("TIMEOUT", message);
}

function closedError(): SandboxError {
  return new SandboxError("ABORTED", "The interpreter was closed.");
}
