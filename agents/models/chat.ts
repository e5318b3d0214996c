// The Chat Completions API, as loosely as its many servers implement it. The SDK's own stream helper is too strict.
import { randomBytes } from "node:crypto";
import type OpenAI from "openai";
import { text, textOf } from "../tools/output.js";
import type { ModelSetup, Part, Reply, ReplyOptions } from "./model.js";
import { isWholeReply } from "./response.js";

export interface ChatCall {
  id: string;
  type: "function";
  function: { name: string; arguments: string };
  /** Gemini's thought signature, which it requires back. */
  extra_content?: unknown;
}

export interface ChatReply extends Pick<Reply, "text" | "thought" | "usage" | "refusal" | "cutOff"> {
  toolCalls: ChatCall[];
}

export type ChatMessage =
  | { role: "user"; parts: Part[] }
  | { role: "system"; content: string }
  | { role: "tool"; tool_call_id: string; content: string }
  | { role: "assistant"; content: string; tool_calls?: ChatCall[] };

interface Delta {
  content?: string | null;
  refusal?: string | null;
  reasoning?: string | null;
  reasoning_content?: string | null;
  tool_calls?:
    | { index?: number; id?: string; function?: { name?: string; arguments?: unknown }; extra_content?: unknown }[]
    | null;
}

interface Chunk {
  choices?: { delta?: Delta; message?: Delta; finish_reason?: string | null }[];
  usage?: OpenAI.CompletionUsage | null;
}

/** One server, and what has been learnt of its limits. */
export class Chat {
  /** The most images that the server takes in a request. */
  maxImages = Infinity;
  readonly #setup: ModelSetup<OpenAI>;
  #asksForUsage = true;

  constructor(setup: ModelSetup<OpenAI>) {
    this.#setup = setup;
  }

  async complete(messages: ChatMessage[], fields: object, { signal, onDelta }: ReplyOptions): Promise<ChatReply> {
    const { client, name, extraBody } = this.#setup;
    const body = {
      ...{
        model: name,
        ...fields,
        ...(this.#asksForUsage && { stream_options: { include_usage: true } }),
        ...extraBody,
      },
      messages: this.#render(messages),
      stream: true as const,
    };
    const { data, response } = await client.chat.completions.create(body, { signal, maxRetries: 0 }).withResponse();
    return gather(isWholeReply(response) ? [(await response.json()) as Chunk] : data, onDelta);
  }

  /** As `Model.adapt`. */
  adapt(message: string): boolean {
    if (this.#asksForUsage && message.includes("stream_options")) {
      this.#asksForUsage = false;
      return true;
    }
    const noImages = /(not support|unsupported).{0,30}image|image.{0,30}(not|only) supported|not a multimodal/i;
    const limit = noImages.test(message) ? 0 : Number(/at most (\d+) image/i.exec(message)?.[1] ?? Infinity);
    if (limit >= this.maxImages) return false;
    this.maxImages = limit;
    return true;
  }

  /** Neighbouring user messages are joined, because many chat templates require the roles to alternate. */
  #render(messages: ChatMessage[]): OpenAI.ChatCompletionMessageParam[] {
    const joined: ChatMessage[] = [];
    for (const message of messages) {
      const last = joined.at(-1);
      if (message.role !== "user") joined.push(message);
      else if (last?.role === "user") last.parts.push(...message.parts);
      else if (message.parts.length > 0) joined.push({ role: "user", parts: [...message.parts] });
    }
    return joined.map((message) => {
      if (message.role !== "user") return message;
      const parts = message.parts.map((part) =>
        part.type === "image" && this.maxImages === 0 ? text("[An image]") : part,
      );
      return {
        role: "user",
        content: parts.some(({ type }) => type === "image") ? parts.map(contentOf) : textOf(parts),
      };
    });
  }
}

function contentOf(part: Part): OpenAI.ChatCompletionContentPart {
  if (part.type === "text") return { type: "text", text: part.text };
  return { type: "image_url", image_url: { url: `data:image/png;base64,${part.data}` } };
}

async function gather(chunks: Chunk[] | AsyncIterable<Chunk>, onDelta: ReplyOptions["onDelta"]): Promise<ChatReply> {
  const reply: ChatReply = { text: "", thought: "", toolCalls: [] };
  const byIndex = new Map<number | undefined, ChatCall>();
  let finish: string | undefined;
  for await (const { choices, usage } of chunks) {
    if (usage) {
      const cachedInputTokens = usage.prompt_tokens_details?.cached_tokens ?? 0;
      reply.usage = {
        inputTokens: usage.prompt_tokens ?? 0,
        cachedInputTokens,
        outputTokens: usage.completion_tokens ?? 0,
      };
    }
    const choice = choices?.[0];
    finish = choice?.finish_reason || (choice?.message ? "stop" : finish);
    const delta = choice?.delta ?? choice?.message ?? {};
    for (const [of, more] of [
      ["thought", delta.reasoning_content ?? delta.reasoning],
      ["text", delta.content],
    ] as const) {
      if (typeof more !== "string" || more === "") continue;
      reply[of] += more;
      onDelta(of, more);
    }
    if (delta.refusal) reply.refusal = (reply.refusal ?? "") + delta.refusal;
    for (const { index, id, function: { name, arguments: written } = {}, extra_content } of delta.tool_calls ?? []) {
      let call = byIndex.get(index);
      // Some servers give every call the same index, or none, and some give no id.
      if (!call || (name && call.function.name && id !== call.id)) {
        const isNew = id && !reply.toolCalls.some((other) => other.id === id);
        call = {
          id: isNew ? id : `call_${randomBytes(8).toString("hex")}`,
          type: "function",
          function: { name: "", arguments: "" },
        };
        byIndex.set(index, call);
        reply.toolCalls.push(call);
      }
      call.function.name ||= name ?? "";
      call.function.arguments += typeof written === "object" && written ? JSON.stringify(written) : (written ?? "");
      if (extra_content) call.extra_content = extra_content;
    }
  }
  if (!finish) throw new Error("The stream ended before the reply did.");
  if (finish === "content_filter") reply.refusal ??= "A content filter stopped the reply.";
  // A server with no reasoning parser leaves the thinking in the text, and the chat template may have opened the tag.
  const [, thinking, rest] = /^(?:\s*<think>|(?=[^{(]*<\/think>))(.*?)<\/think>(.*)$/s.exec(reply.text) ?? [];
  return {
    ...reply,
    text: (rest ?? reply.text).trim(),
    thought: (thinking ?? reply.thought).trim(),
    cutOff: finish === "length",
  };
}
