import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { abortSignal, functionOf, optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import type { Interpreter } from "../../host/index.js";
import { count, durationMs } from "../../protocol/messages.js";
import { Screen, screenOptions } from "../adapters/screen.js";
import { type ChosenModel, chooseModel, modelEntries } from "../models/kinds.js";
import { userTools } from "../tools/user.js";
import { AgentRun } from "./run.js";
import { openSession, type Session } from "./session.js";
import type { AgentOptions, AgentRunOptions } from "./types.js";

const isComputer = v.custom(
  (value) => typeof (value as AgentOptions["computer"] | undefined)?.task === "function",
  "expected a computer, as from await Computer.start({ desktop: true })",
);
const agentOptions = optionsOf(
  {
    ...modelEntries,
    ...screenOptions,
    instructions: v.string(),
    tools: userTools,
    codeTools: v.boolean(),
    envName: v.string(),
    maxSteps: count,
    maxTokens: count,
    timeoutMs: durationMs,
    maxRetries: v.pipe(v.number(), v.integer(), v.minValue(0)),
    maxScreenshots: count,
    approve: functionOf(),
  },
  { computer: isComputer, model: v.string() },
);
const runOptions = optionsOf({ signal: abortSignal, trace: v.union([v.boolean(), v.string()]) });
const taskText = v.pipe(v.string("expected the task, as text"), v.regex(/\S/, "the task is empty"));

/** A model that works on a computer, with its desktop, Python, a shell, its files and your tools. */
export class Agent implements AsyncDisposable {
  readonly #options: AgentOptions;
  readonly #model: ChosenModel;
  readonly #screen: Screen;
  readonly #python: Interpreter;
  #session: Session | undefined;
  #latest: AgentRun | undefined;

  constructor(options: AgentOptions) {
    validate(agentOptions, options, "Agent options");
    const { computer, envName, maxWidth, maxHeight, settleMs } = options;
    this.#options = { ...options };
    this.#model = chooseModel(options);
    this.#screen = new Screen("Agent", computer, { maxWidth, maxHeight, settleMs });
    this.#python = computer.interpreter(envName);
  }

  /** Starts on a task at once. A later run continues the same conversation, so it can answer the model's question. */
  run(task: string, options: AgentRunOptions = {}): AgentRun {
    validate(taskText, task, "agent.run");
    validate(runOptions, options, "agent.run options");
    if (this.#latest && !this.#latest.ended) {
      const advice = "Await its result first, or make another Agent.";
      throw new SandboxError("INVALID_ARGUMENT", `This agent's last run has not ended. ${advice}`);
    }
    const open = async (): Promise<Session> => {
      this.#session ??= await openSession(this.#options, this.#model, this.#screen, this.#python);
      return this.#session;
    };
    this.#latest = new AgentRun(this.#options, open, task, options);
    return this.#latest;
  }

  /** Aborts a run under way, and ends the agent's Python interpreter. The computer is left running. */
  async close(): Promise<void> {
    this.#latest?.abort();
    await this.#latest?.result.catch(() => {});
    await this.#python.close();
  }

  /** Calls `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
