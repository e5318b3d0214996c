// Claude, through the Messages API and its computer tool.
import type Anthropic from "@anthropic-ai/sdk";
import { SandboxError } from "../../common/errors.js";
import { anthropicTool } from "../adapters/anthropic.js";
import { ANTHROPIC_ACTIONS } from "../adapters/anthropic-actions.js";
import type { Call, Entry, Model, ModelSetup, Outcome, Part, Reply } from "./model.js";
import { isWholeReply } from "./response.js";

type Native = Anthropic.ContentBlock[];

const MAX_OUTPUT_TOKENS = 16_000;
/** Models that came before the toolset, by name. The first match counts. */
const OLDER_TOOLS: [RegExp, string][] = [
  [/claude-3-5/, "computer_20241022"],
  [/opus-4-[5-7](?!\d)|sonnet-4-6/, "computer_20251124"],
  [/claude-3|(sonnet|haiku|opus)-4(?!-[89](?!\d))/, "computer_20250124"],
];

export async function anthropicModel(setup: ModelSetup<Anthropic>): Promise<Model<Native>> {
  const { client, name, screen } = setup;
  const version =
    setup.toolVersion ?? OLDER_TOOLS.find(([names]) => names.test(name))?.[1] ?? "computer_toolset_20260801";
  const [, year, month, day] = (screen && /^computer_(\d{4})(\d\d)(\d\d)$/.exec(version)) || [];
  const tools = [
    ...(screen ? [await anthropicTool(version, screen)] : []),
    ...setup.tools.map(({ name, description, parameters }) => ({ name, description, input_schema: parameters })),
  ] as Anthropic.ToolUnion[];
  return {
    maxScreenshots: 20,
    observesEveryTurn: false,
    async reply(history, { signal, onDelta }) {
      const body = {
        ...{ model: name, max_tokens: version === "computer_20241022" ? 8192 : MAX_OUTPUT_TOKENS, tools },
        system: [{ type: "text", text: setup.system, cache_control: { type: "ephemeral" } }],
        ...setup.extraBody,
        messages: withCacheMarks(messagesOf(history)),
      } satisfies Anthropic.MessageStreamParams;
      const betas = [
        ...(year ? [`computer-use-${year}-${month}-${day}`] : []),
        ...((setup.extraBody?.betas as []) ?? []),
      ];
      const messages = betas.length > 0 ? (client.beta.messages as unknown as Anthropic.Messages) : client.messages;
      const stream = messages.stream({ ...body, ...(betas.length > 0 && { betas }) }, { signal, maxRetries: 0 });
      stream.on("text", (text) => onDelta("text", text)).on("thinking", (text) => onDelta("thought", text));
      const message = await stream.finalMessage().catch((error) => {
        // The SDK's stream finds no events in a reply that came whole, and does not keep it.
        if (!stream.response || !isWholeReply(stream.response, "Check the base URL.")) throw error;
        throw new SandboxError(
          "INVALID_ARGUMENT",
          "The server answered without streaming, which anthropic/ models need. Turn its streaming on, or use compatible/.",
        );
      });
      return replyOf(message, screen !== undefined);
    },
    // Newer models accept a thinking block only while all before it is unchanged, which pruning ends. The remedy is to
    // leave out the thinking so far. Other models keep theirs.
    adapt(message, history) {
      if (!/signature.*thinking/is.test(message)) return false;
      const replies = history.flatMap((entry) => (entry.role === "model" ? [entry.reply] : []));
      const found = replies.some(({ native }) => native.some(isThinking));
      for (const reply of replies) reply.native = reply.native.filter((block) => !isThinking(block));
      return found;
    },
  };
}

const isThinking = ({ type }: Anthropic.ContentBlock): boolean => type === "thinking" || type === "redacted_thinking";

function replyOf(message: Anthropic.Message, hasDesktop: boolean): Reply<Native> {
  const { content, usage, stop_reason } = message;
  if (stop_reason === "model_context_window_exceeded")
    throw new SandboxError("LIMIT_EXCEEDED", "The conversation has filled the model's context. Make a new Agent.");
  const text = content.flatMap((block) => (block.type === "text" ? [block.text] : [])).join("\n");
  const cachedInputTokens = usage.cache_read_input_tokens ?? 0;
  const inputTokens = usage.input_tokens + cachedInputTokens + (usage.cache_creation_input_tokens ?? 0);
  return {
    text,
    thought: content
      .flatMap((block) => (block.type === "thinking" && block.thinking ? [block.thinking] : []))
      .join("\n"),
    calls: usesOf(content).map((use) => callOf(use, hasDesktop)),
    // The API writes empty text blocks, but does not accept them.
    native: content.filter((block) => block.type !== "text" || block.text.trim()),
    usage: { inputTokens, cachedInputTokens, outputTokens: usage.output_tokens },
    refusal: stop_reason === "refusal" ? (message.stop_details?.explanation ?? text) : undefined,
    cutOff: stop_reason === "max_tokens",
  };
}

function usesOf(content: Native): Anthropic.ToolUseBlock[] {
  return content.filter((block) => block.type === "tool_use");
}

function callOf({ name, input, toolset_name }: Anthropic.ToolUseBlock, hasDesktop: boolean): Call {
  if (!hasDesktop || (toolset_name ?? name) !== "computer") return { kind: "tool", name, input };
  if (toolset_name) return { kind: "desktop", table: ANTHROPIC_ACTIONS, actions: [{ name, input }] };
  const { action = "", ...rest } = (input ?? {}) as { action?: unknown };
  const actions = [{ name: String(action), input: rest }];
  return { kind: "desktop", table: ANTHROPIC_ACTIONS, actions, screenshot: "on_success" };
}

function messagesOf(history: readonly Entry<Native>[]): { role: "user" | "assistant"; content: object[] }[] {
  const messages: ReturnType<typeof messagesOf> = [];
  const add = (role: "user" | "assistant", content: object[]): void => {
    const last = messages.at(-1);
    if (last?.role === role) last.content.push(...content);
    else if (content.length > 0) messages.push({ role, content: [...content] });
  };
  for (const entry of history) {
    if (entry.role === "user") add("user", entry.parts.map(blockOf));
    else {
      const { native } = entry.reply;
      if (!native.every(isThinking)) add("assistant", native);
      add(
        "user",
        usesOf(native).map((use, index) => resultOf(use, entry.results[index] as Outcome)),
      );
    }
  }
  return messages;
}

/** Marks this request's end, to write the cache, and the last one's, to read it however many blocks lie between. */
function withCacheMarks(messages: ReturnType<typeof messagesOf>): Anthropic.MessageParam[] {
  for (const { content } of messages.filter(({ role }) => role === "user").slice(-2))
    content.push({ ...content.pop(), cache_control: { type: "ephemeral" } });
  return messages as Anthropic.MessageParam[];
}

function resultOf({ id, toolset_name }: Anthropic.ToolUseBlock, { parts, isError }: Outcome): object {
  return {
    type: "tool_result",
    tool_use_id: id,
    ...(toolset_name && { toolset_name }),
    ...(isError && { is_error: true }),
    content: parts.map(blockOf),
  };
}

function blockOf(part: Part): Anthropic.TextBlockParam | Anthropic.ImageBlockParam {
  if (part.type === "text") return { type: "text", text: part.text };
  return { type: "image", source: { type: "base64", media_type: "image/png", data: part.data } };
}
