// Any model on a Chat Completions server. It is shown numbered elements, and answers with tool calls or JSON in its text.
import type OpenAI from "openai";
import { describeElement } from "../../protocol/desktop/elements.js";
import type { DesktopElement } from "../../protocol/desktop/types.js";
import type { Screen } from "../adapters/screen.js";
import { image, text, textOf } from "../tools/output.js";
import { Chat, type ChatCall, type ChatMessage, type ChatReply } from "./chat.js";
import { ACTION_EXAMPLES, COMPUTER_TOOL, compatibleActions, tidy } from "./compatible-actions.js";
import { argumentsOf, type Fields, objectsIn, toolCall } from "./json.js";
import type { Call, Entry, Model, ModelSetup, Outcome, Part, Reply, ReplyOptions } from "./model.js";

type Native = ChatMessage & { role: "assistant" };

/** The list must fit a small model's context, several times over. */
const MAX_LIST_LENGTH = 16_000;
const REFUSES_TOOLS = /not support(s|ed)? (tool|function)|tools?\b.{0,30}not supported|tool-call-parser|--jinja/i;
const DONE = '{"action":"done","text":"your answer"}';
const NO_ACTION = `No action was found in your reply. Answer with one JSON action, or if the task is finished, with ${DONE}.`;
const BROKEN = "Your JSON could not be read. Write the action again, as one whole JSON object.";

export function compatibleModel(setup: ModelSetup<OpenAI>): Model<Native> {
  return new CompatibleModel(setup);
}

class CompatibleModel implements Model<Native> {
  readonly maxScreenshots = 5;
  readonly observesEveryTurn = true;
  readonly #setup: ModelSetup<OpenAI>;
  readonly #chat: Chat;
  #elements: DesktopElement[] = [];
  #serverTakesTools = true;

  constructor(setup: ModelSetup<OpenAI>) {
    this.#setup = setup;
    this.#chat = new Chat(setup);
  }

  get serverMaxImages(): number {
    return Math.max(1, this.#chat.maxImages);
  }

  async observe(signal: AbortSignal): Promise<Part[]> {
    const screen = this.#setup.screen as Screen;
    await screen.settle(signal);
    const { elements, screenshot, warnings } = await screen.desktop.elements({ annotate: true, ocr: "auto", signal });
    this.#elements = elements;
    let length = 0;
    const lines = elements.map(describeElement).filter((line) => {
      length += line.length + 1;
      return length <= MAX_LIST_LENGTH;
    });
    const more = lines.length < elements.length ? [`${elements.length - lines.length} more are not listed.`] : [];
    const heading = elements.length > 0 ? "Elements on the screen:" : "No elements were found on the screen.";
    return [
      { ...text([heading, ...lines, ...more, ...warnings].join("\n")), describesScreen: true },
      image(screenshot),
    ];
  }

  adapt(message: string): boolean {
    if (!this.#serverTakesTools || !REFUSES_TOOLS.test(message)) return this.#chat.adapt(message);
    this.#serverTakesTools = false;
    return true;
  }

  async reply(history: readonly Entry<Native>[], options: ReplyOptions): Promise<Reply<Native>> {
    const tools = [...(this.#setup.screen ? [COMPUTER_TOOL] : []), ...this.#setup.tools].map(
      ({ name, description, parameters }) => ({ type: "function", function: { name, description, parameters } }),
    );
    const messages: ChatMessage[] = [{ role: "system", content: this.#prompt() }, ...history.flatMap(messagesOf)];
    const { toolCalls, ...reply } = await this.#chat.complete(
      messages,
      this.#serverTakesTools ? { tools } : {},
      options,
    );
    const native: Native = { role: "assistant", content: reply.text };
    if (toolCalls.length === 0) return { ...reply, ...this.#readText(reply, history), native };
    const calls = toolCalls.map(({ function: { name, arguments: written } }) => {
      const fields = argumentsOf(written);
      return fields ? this.#callOf(name, fields) : toolCall(name, written);
    });
    return { ...reply, calls, native: { ...native, tool_calls: toolCalls.map(withValidJson) } };
  }

  #prompt(): string {
    const { system, screen, tools } = this.#setup;
    const how = this.#serverTakesTools
      ? "Call the computer tool, or answer with its arguments as JSON:"
      : "Answer with JSON:";
    const desktop = `Each turn you get a screenshot with numbered boxes, and a line for each numbered element. The numbers change every turn. ${how}\n${ACTION_EXAMPLES}`;
    const listed = tools.map(
      ({ name, description, parameters }) => `${name}: ${description} ${JSON.stringify(parameters)}`,
    );
    const asText = `To use a tool, answer with {"action":"TOOL'S NAME"} and its arguments in the same object. The tools:\n${listed.join("\n")}`;
    const ending = (screen || !this.#serverTakesTools) && `When the task is finished, answer with ${DONE}.`;
    return [system, screen && desktop, !this.#serverTakesTools && asText, ending].filter(Boolean).join("\n\n");
  }

  #readText(
    { text, thought }: Omit<ChatReply, "toolCalls">,
    history: readonly Entry<Native>[],
  ): Pick<Reply, "calls" | "text" | "thought"> {
    const { found, prose, broken } = objectsIn(text);
    const unreadable = (problem: string) => ({
      ...{ text, thought },
      calls: [{ kind: "unreadable", name: "unreadable", input: text, problem } as const],
    });
    if (broken && /\b(action|arguments)["']?\s*:/.test(text)) return unreadable(BROKEN);
    const calls = found.flatMap((fields) => this.#callsIn(fields));
    if (calls.length > 0) {
      const reasons = found
        .map((fields) => fields.thought ?? fields.reasoning)
        .filter((each) => typeof each === "string");
      const said = prose
        .replace(/```\w*|<\/?tool_call>/g, "")
        .replace(/^[\s[\],]*$/, "")
        .trim();
      const [answer = ""] = calls.flatMap((call) => (call.kind === "ending" ? [call.ending.text] : []));
      return { calls, text: answer, thought: [thought, said, ...reasons].filter(Boolean).join("\n") };
    }
    // A model that uses tool calls ends with plain text. Any other may only have described its action, so it is asked once.
    const last = history.findLast((entry) => entry.role === "model")?.reply;
    const wasAsked = last?.calls.some((call) => call.kind === "unreadable" && call.problem === NO_ACTION);
    const isAnswer = text !== "" && (!this.#setup.screen || wasAsked || last?.native.tool_calls);
    return isAnswer ? { calls: [], text, thought } : unreadable(NO_ACTION);
  }

  /** Besides the documented form, reads a tool call that the server left in the text, and a list of actions. */
  #callsIn(fields: Fields): Call[] {
    const { action, actions, name } = fields;
    if (typeof action === "string") return [this.#callOf("computer", fields)];
    const written = fields.arguments ?? fields.parameters;
    const inner = written === undefined ? undefined : argumentsOf(written);
    if (typeof name === "string" && inner) return [this.#callOf(name, inner)];
    const nested = [action ?? actions ?? []].flat().map((each): Fields => argumentsOf(each) ?? {});
    return nested.flatMap(({ type, ...rest }) => this.#callsIn({ action: type, ...rest }));
  }

  #callOf(called: string, fields: Fields): Call {
    const { action, thought: _, reasoning: __, ...rest } = fields;
    const [written, given] = called === "computer" ? [String(action ?? ""), rest] : [called, fields];
    const { screen, tools } = this.#setup;
    const nested = argumentsOf(given.arguments ?? given.parameters ?? given.args);
    const merged =
      called === "computer" && Object.keys(given).length === 1
        ? { ...(nested && Object.keys(nested).length > 0 ? nested : given) }
        : given;
    if (tools.some(({ name }) => name === written)) {
      const input = written === "ask_user" ? { question: merged.text, ...merged } : merged;
      return { kind: "tool", name: written, input };
    }
    const { name, input } = tidy(written, merged);
    if (name === "done" || name === "ask_user") {
      const answer = typeof input.text === "object" ? JSON.stringify(input.text) : String(input.text ?? "");
      return { kind: "ending", name, input, ending: { status: name === "done" ? "done" : "needs_user", text: answer } };
    }
    const table = compatibleActions(this.#elements);
    if (!screen || (called !== "computer" && !Object.hasOwn(table, name)))
      return { kind: "tool", name: written, input: given };
    const { text: typed, ...target } = input;
    const clicksFirst = name === "type" && typed !== undefined && (input.element_id ?? input.x) !== undefined;
    const actions = clicksFirst
      ? [
          { name: "click", input: target },
          { name, input: { text: typed } },
        ]
      : [{ name, input }];
    return { kind: "desktop", table, actions };
  }
}

/** Servers parse the arguments of earlier calls, and refuse the request if they cannot. */
function withValidJson(call: ChatCall): ChatCall {
  const { name, arguments: written } = call.function;
  return { ...call, function: { name: name || "unnamed", arguments: JSON.stringify(argumentsOf(written) ?? {}) } };
}

function messagesOf(entry: Entry<Native>): ChatMessage[] {
  if (entry.role === "user") return [{ role: "user", parts: entry.parts }];
  const { native } = entry.reply;
  const said = ({ parts, isError }: Outcome): string =>
    (isError ? "Error: " : "") + (textOf(parts) || "See the image.");
  const results = entry.results.map((result, index): ChatMessage => {
    const id = native.tool_calls?.[index]?.id;
    if (id) return { role: "tool", tool_call_id: id, content: said(result) };
    return { role: "user", parts: [text(result.isError ? said(result) : `Result: ${said(result)}`)] };
  });
  // A tool's message can hold only text.
  const images = entry.results.flatMap(({ parts }) => parts.filter(({ type }) => type === "image"));
  return [
    native.content || native.tool_calls ? native : { ...native, content: "(no reply)" },
    ...results,
    { role: "user", parts: images },
  ];
}
