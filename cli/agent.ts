import { createInterface } from "node:readline/promises";
import { type Command, Option } from "commander";
import { Agent, type AgentEvent, type AgentOptions, type ApprovalRequest, type RunResult } from "../agents/index.js";
import { chooseModel, MODEL_KINDS } from "../agents/models/kinds.js";
import { SandboxError } from "../common/errors.js";
import { addConnectFlags } from "./connect.js";
import { addModelFlags } from "./model-flags.js";
import { newCommand, print } from "./output.js";
import { abortOnInterrupt, addEnvNameFlag, type ComputerFlags, withComputer } from "./use.js";

type SameAsOptions = "model" | "toolVersion" | "instructions" | "envName" | "maxSteps" | "maxTokens" | "timeoutMs";

interface AgentFlags extends ComputerFlags, Pick<AgentOptions, SameAsOptions> {
  baseUrl?: string;
  trace?: boolean;
  events?: boolean;
}

const [NOT_DONE, INTERRUPTED] = [3, 130];
const MAX_LINE_LENGTH = 300;

export function agentCommand(): Command {
  const command = newCommand("agent", "let a model do a task in the computer")
    .argument("<task>", "what to do, in quotes")
    .requiredOption("--model <kind/name>", `the kinds are ${MODEL_KINDS.join(", ")}`)
    .addOption(new Option("--events", "print every event as a line of JSON").conflicts("json"));
  return addConnectFlags(addEnvNameFlag(addModelFlags(command))).action(runAgent);
}

async function runAgent(task: string, flags: AgentFlags): Promise<void> {
  const { model, baseUrl: baseURL, toolVersion, instructions, envName, maxSteps, maxTokens, timeoutMs, trace } = flags;
  checkModel({ model, baseURL, toolVersion });
  const hasPerson = process.stdin.isTTY && process.stderr.isTTY && !flags.json && !flags.events;
  await withComputer({ desktop: true, ...flags }, async (computer) => {
    const signal = abortOnInterrupt();
    await using agent = new Agent({
      ...{ computer, model, baseURL, toolVersion, instructions, envName, maxSteps, maxTokens, timeoutMs },
      approve: hasPerson ? approve : undefined,
    });
    let result: RunResult;
    let next = task;
    do {
      const run = agent.run(next, { signal, trace });
      const show = flags.events ? (event: AgentEvent) => console.log(JSON.stringify(event)) : progress();
      for await (const event of run) show(event);
      result = await run.result;
      next =
        hasPerson && result.status === "needs_user"
          ? await ask(`${result.text}\nYour answer, or Enter to stop: `, signal)
          : "";
    } while (next);
    if (!flags.events) print(flags, result, printable(result.text));
    if (result.status !== "done") process.exitCode = result.status === "aborted" ? INTERRUPTED : NOT_DONE;
  });
}

/** Comes before the computer's start, which can be slow. The library's errors name options where a user has flags. */
function checkModel(options: Parameters<typeof chooseModel>[0]): void {
  try {
    chooseModel(options);
  } catch (error) {
    if (!(error instanceof SandboxError)) throw error;
    const message = error.message.replace("baseURL", "--base-url").replace("toolVersion", "--tool-version");
    throw new SandboxError(error.code, message.replace(", or give apiKey", ""));
  }
}

/** Returns a function that writes a run's progress to stderr, which leaves stdout to the answer. */
function progress(): (event: AgentEvent) => void {
  let said = "";
  return (event) => {
    // The model's last words are the answer, so a text is held until it is known that more follows.
    const held = event.type === "end" && event.text === said ? "" : said;
    said = event.type === "text" ? event.text : "";
    for (const line of [held, lineOf(event)]) if (line) console.error(printable(line));
  };
}

function lineOf(event: AgentEvent): string | undefined {
  switch (event.type) {
    case "start":
      return event.tracePath && `Trace: ${event.tracePath}`;
    case "thought":
    case "hint":
      return event.text;
    case "action":
      return `${event.step}. ${brief(`${event.name} ${JSON.stringify(event.input)}`)}`;
    case "result":
      return event.text && event.text !== "OK" ? `   ${brief(event.text)}` : undefined;
    case "retry":
      return `Trying again in ${Math.ceil(event.delayMs / 1000)} s: ${brief(event.reason)}`;
    case "end":
      return `Status: ${event.status}. Steps: ${event.step}. Tokens: ${event.usage.totalTokens}.`;
    default:
      return undefined;
  }
}

async function approve({ checks, actions }: ApprovalRequest, { signal }: { signal: AbortSignal }): Promise<boolean> {
  const lines = [
    ...checks.map(({ message }) => message),
    ...actions.map(({ name, input }) => `  ${name} ${JSON.stringify(input)}`),
  ];
  return /^y(es)?$/i.test(await ask(`${lines.join("\n")}\nAllow this? [y/N] `, signal));
}

/** Resolves to an empty answer on Ctrl+C or Ctrl+D. */
async function ask(question: string, signal: AbortSignal): Promise<string> {
  // Left in its usual mode, the terminal still turns Ctrl+C into a signal.
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  process.stderr.write(printable(question));
  try {
    for await (const line of lines) return line.trim();
    return "";
  } finally {
    lines.close();
  }
}

function brief(text: string): string {
  const line = text.replace(/\s+/g, " ");
  return line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH)}…` : line;
}

/** What a model or a page wrote must not control the terminal. */
function printable(text: string): string {
  return text.replace(/(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "");
}
