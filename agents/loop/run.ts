import { randomUUID } from "node:crypto";
import { whenAborted } from "../../common/abort.js";
import { errnoOf, messageOf } from "../../common/errors.js";
import type { Ending } from "../models/model.js";
import { Control } from "./control.js";
import { EventLog } from "./event-log.js";
import type { AgentEvent, RunResult } from "./events.js";
import { Loop } from "./loop.js";
import type { Session } from "./session.js";
import type { AgentOptions, AgentRunOptions } from "./types.js";

/** What `computer.task` takes as a name. */
const MAX_NAME_LENGTH = 10_000;

/** One task, under way. `agent.run` returns it. */
export class AgentRun implements AsyncIterable<AgentEvent> {
  readonly id: string = randomUUID();
  /** Resolves however the model's work ends. Rejects with a `SandboxError` if the model or the computer cannot be used. */
  readonly result: Promise<RunResult>;
  readonly #log = new EventLog();
  readonly #control: Control;
  #loop: Loop | undefined;
  #ended = false;

  /** @internal */
  constructor(options: AgentOptions, open: () => Promise<Session>, task: string, runOptions: AgentRunOptions) {
    this.#control = new Control(this.#log, options.timeoutMs);
    this.result = this.#run(options, open, task, runOptions);
    // A caller may only iterate, and gets the error there.
    this.result.catch(() => {});
  }

  /** Whether `pause` has been called, and `resume` has not. */
  get paused(): boolean {
    return this.#control.paused;
  }

  /** Whether the run is over. */
  get ended(): boolean {
    return this.#ended;
  }

  /** Lets a person take over. Resolves once the action under way has finished; no other begins until `resume`. */
  pause(): Promise<void> {
    return this.#control.pause();
  }

  /** Goes on from a new screenshot. Actions that the model chose before the pause are dropped. */
  resume(): void {
    this.#control.resume();
  }

  /** Ends the run with the status "aborted", as its `signal` does. */
  abort(): void {
    this.#control.abort();
  }

  /** Yields the run's events from its start, and then throws if `result` rejects. Leaving the loop does not end the run. */
  async *[Symbol.asyncIterator](): AsyncIterator<AgentEvent> {
    yield* this.#log.read();
    await this.result;
  }

  async #run(
    { computer, model, timeoutMs }: AgentOptions,
    open: () => Promise<Session>,
    task: string,
    { signal, trace }: AgentRunOptions,
  ): Promise<RunResult> {
    const control = this.#control;
    const forget = signal && whenAborted(signal, () => control.abort());
    if (signal?.aborted) control.abort();
    const aborted = (): Ending =>
      control.timedOut
        ? { status: "over_budget", text: `The run reached its limit of ${timeoutMs} ms.` }
        : { status: "aborted", text: "The run was aborted." };
    const work = async (session: Session): Promise<Ending> => {
      const { tracePath } = computer;
      this.#log.emit({ type: "start", task, model, ...(tracePath && { tracePath }) });
      this.#loop = new Loop(session, control, this.#log);
      try {
        return await this.#loop.run(task);
      } catch (error) {
        if (control.signal.aborted) return aborted();
        throw error;
      } finally {
        control.abort();
        // The desktop keeps its order, so held keys have been released once this is answered.
        if (session.screen) await computer.desktop.size().catch(() => {});
      }
    };
    try {
      const session = await open();
      const name = task.slice(0, MAX_NAME_LENGTH);
      const ending = control.signal.aborted ? aborted() : await computer.task(name, () => work(session), { trace });
      this.#log.emit({ type: "end", ...ending });
      return { ...ending, steps: this.#loop?.steps ?? 0, usage: this.#log.usage };
    } catch (error) {
      this.#log.emit({ type: "error", code: errnoOf(error) ?? "UNAVAILABLE", message: messageOf(error) });
      throw error;
    } finally {
      this.#ended = true;
      control.abort();
      forget?.();
    }
  }
}
