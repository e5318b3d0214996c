// One run: ask the model, do what it says, show it the result, until something ends it.
import { whenAborted } from "../../common/abort.js";
import { SandboxError } from "../../common/errors.js";
import { withThought } from "../../host/index.js";
import type { Ending, Part, Reply, Turn } from "../models/model.js";
import { withRetries } from "../models/retry.js";
import { failure, text } from "../tools/output.js";
import type { Control } from "./control.js";
import type { EventLog } from "./event-log.js";
import { Performer } from "./performer.js";
import { Repeats } from "./repeats.js";
import type { Session } from "./session.js";

const TOOK_OVER = "The user paused you, and may have used the computer. Go on from how it is now.";
const REPEATING =
  "You are repeating the same actions, and nothing changes. Try another way, or say what is stopping you.";
const CUT_OFF = "Your reply reached its length limit, so nothing in it was done. Go on, in smaller steps.";
const NOT_APPROVED = "Your next action raised a safety check that the user did not approve, so it was not done.";

export class Loop {
  readonly #session: Session;
  readonly #control: Control;
  readonly #log: EventLog;
  readonly #performer: Performer;
  readonly #repeats = new Repeats();
  /** How many times the model has answered. */
  steps = 0;

  constructor(session: Session, control: Control, log: EventLog) {
    this.#session = session;
    this.#control = control;
    this.#log = log;
    this.#performer = new Performer(session, control, log);
  }

  async run(task: string): Promise<Ending> {
    await this.#control.takeInterruption();
    this.#session.history.add({ role: "user", parts: [text(task)], isTask: true });
    this.#tell(await this.#performer.observe());
    for (;;) {
      while (await this.#control.takeInterruption()) {
        this.#repeats.reset();
        this.#session.screen?.expectChange();
        this.#tell([text(TOOK_OVER), ...(await this.#performer.observe())]);
      }
      const ending = this.#overBudget() ?? (await this.#step());
      if (ending) return ending;
    }
  }

  #overBudget(): Ending | undefined {
    const { maxSteps = 100, maxTokens = Infinity } = this.#session.options;
    if (this.steps >= maxSteps)
      return { status: "over_budget", text: `The run reached its limit of ${maxSteps} steps.` };
    if (this.#log.usage.totalTokens < maxTokens) return undefined;
    return { status: "over_budget", text: `The run reached its limit of ${maxTokens} tokens.` };
  }

  async #step(): Promise<Ending | undefined> {
    const reply = await this.#ask();
    // A reply that is left out of the history needs no results.
    if (this.#control.interrupted) return undefined;
    if (reply.refusal !== undefined) return { status: "refused", text: reply.refusal || "The model refused the task." };
    if (reply.cutOff) return this.#judge("cut off", CUT_OFF);
    const refused = await this.#checkSafety(reply);
    if (refused) return refused;

    const results = reply.calls.map(() => failure("Not executed: the run ended first."));
    const turn: Turn = { role: "model", reply, results };
    this.#session.history.add(turn);
    if (reply.calls.length === 0) return { status: "done", text: reply.text };
    await withThought(reply.thought || reply.text, () => this.#performer.perform(turn));
    const ending = results.find((result) => result.ending)?.ending;
    if (ending || this.#control.interrupted) return ending;

    const looks = this.#session.model.observesEveryTurn || this.#performer.unobserved;
    const screen = looks ? await this.#performer.observe() : [];
    this.#tell(screen);
    const calls = reply.calls.map((call) => (call.kind === "desktop" ? call.actions : [call.name, call.input]));
    return this.#judge([calls, results, screen]);
  }

  async #ask(): Promise<Reply> {
    const { model, history, options, redact } = this.#session;
    const log = this.#log;
    const { signal } = this.#control;
    log.step++;
    const onDelta = (of: "text" | "thought", text: string): void => log.emit({ type: "delta", of, text });
    const request = async (): Promise<Reply> => {
      signal.throwIfAborted();
      history.prune(Math.min(options.maxScreenshots ?? model.maxScreenshots, model.serverMaxImages ?? Infinity));
      // The SDKs leave a listener on the signal of each request, so each gets its own.
      const own = new AbortController();
      const forget = whenAborted(signal, () => own.abort());
      return this.#control.unlessAborted(model.reply(history.entries, { signal: own.signal, onDelta })).finally(forget);
    };
    const reply = await withRetries(request, {
      ...{ model: options.model, maxRetries: options.maxRetries ?? 5, signal, redact },
      adapt: (message) => model.adapt?.(message, history.entries) ?? false,
      onRetry: (retry) => log.emit({ type: "retry", ...retry }),
    });
    this.steps++;
    const { inputTokens = 0, cachedInputTokens = 0, outputTokens = 0 } = reply.usage ?? {};
    // No request is free, so zeros come from a server that does not count.
    if (!(inputTokens + outputTokens > 0) && options.maxTokens !== undefined) {
      const problem = `The server of ${options.model} does not report its tokens, so maxTokens cannot be enforced.`;
      throw new SandboxError("INVALID_ARGUMENT", `${problem} Use maxSteps or timeoutMs instead.`);
    }
    log.count({ inputTokens, cachedInputTokens, outputTokens, totalTokens: inputTokens + outputTokens });
    if (reply.thought) log.emit({ type: "thought", text: reply.thought });
    if (reply.text) log.emit({ type: "text", text: reply.text });
    return reply;
  }

  /** Comes before any of the reply's calls, because the provider accepts no result for a call that was not approved. */
  async #checkSafety({ calls }: Reply): Promise<Ending | undefined> {
    for (const call of calls) {
      if (call.kind !== "desktop" || !call.checks?.length) continue;
      const checks = call.checks.map(({ code, message }) => ({ code: code ?? "", message: message ?? code ?? "" }));
      if (await this.#performer.approve(checks, call.actions)) continue;
      this.#tell([text(NOT_APPROVED)]);
      const reasons = checks.map(({ message }) => message).join(" ");
      return { status: "refused", text: `A safety check was not approved: ${reasons}` };
    }
    return undefined;
  }

  #judge(step: unknown, advice?: string): Ending | undefined {
    const verdict = this.#repeats.add(step, this.#performer.onlyWaited);
    if (verdict === "stuck") return { status: "stuck", text: "The model kept repeating itself, and nothing changed." };
    const hint = advice ?? (verdict && REPEATING);
    if (!hint) return undefined;
    this.#tell([text(hint)]);
    this.#log.emit({ type: "hint", text: hint });
    return undefined;
  }

  #tell(parts: Part[]): void {
    if (parts.length > 0) this.#session.history.add({ role: "user", parts });
  }
}
