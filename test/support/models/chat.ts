// The Chat Completions API, with the rules that vLLM, Ollama and chat templates add to OpenAI's.
import {
  type Api,
  asJson,
  checkTool,
  demand,
  halves,
  type Json,
  onlyFields,
  openAIError,
  pngOf,
  type ServerLimits,
  TOKENS,
} from "./api.js";

export function chatApi({ tools: takesTools = true, maxImages = Infinity, usage: counts = true }: ServerLimits): Api {
  let ids = 0;
  return {
    path: "/v1/chat/completions",
    closingEvents: 3,
    error: openAIError,
    read(body) {
      onlyFields(body, "model messages tools stream stream_options temperature max_tokens");
      demand(takesTools || !body.tools, `${body.model} does not support tools`);
      const messages: Json[] = body.messages;
      let waiting: string[] = [];
      for (const [index, { role, content, tool_calls = [], tool_call_id }] of messages.entries()) {
        if (role === "tool") {
          demand(waiting.shift() === tool_call_id, "A tool message must answer a preceding message's tool_calls");
          demand(typeof content === "string", "A tool message can hold only text");
          continue;
        }
        demand(waiting.length === 0, "A message with tool_calls must be followed by a tool message for each");
        demand(
          role !== messages[index - 1]?.role && (role !== "system" || index === 0),
          "Conversation roles must alternate",
        );
        demand(content.length > 0 || tool_calls.length > 0, "A message must have content or tool_calls");
        waiting = tool_calls.map(({ id }: Json) => id);
        for (const call of tool_calls) JSON.parse(call.function.arguments);
      }
      demand(
        waiting.length === 0 && messages.at(-1).role !== "assistant",
        "The last message must not be the assistant's",
      );
      const partsOf = ({ content }: Json): Json[] => (typeof content === "string" ? [{ text: content }] : content);
      const images = messages.flatMap(partsOf).flatMap(({ image_url }) => (image_url ? [pngOf(image_url.url)] : []));
      demand(maxImages > 0 || images.length === 0, `${body.model} is not a multimodal model`);
      demand(images.length <= maxImages, `At most ${maxImages} image(s) may be provided in one request.`);
      const news = messages.slice(messages.findLastIndex(({ role }) => role === "assistant" || role === "system") + 1);
      return {
        tools: (body.tools ?? []).map(({ function: { name, parameters } }: Json) => checkTool(name, parameters)),
        images,
        news: news
          .flatMap(partsOf)
          .flatMap(({ text }) => text ?? [])
          .join("\n"),
      };
    },
    write({ text, thought, actions = [], calls = [], refusal, cutOff }, body) {
      const all = [...actions.map((action) => ["computer", action]), ...calls];
      const deltas = [
        { role: "assistant", refusal },
        ...(thought ? halves(thought).map((reasoning_content) => ({ reasoning_content })) : []),
        ...(text ? halves(text).map((content) => ({ content })) : []),
        ...all.flatMap(([name, input], index) => [
          { tool_calls: [{ index, id: `call_${++ids}`, type: "function", function: { name, arguments: "" } }] },
          ...halves(asJson(input)).map((part) => ({ tool_calls: [{ index, function: { arguments: part } }] })),
        ]),
      ];
      const usage = {
        prompt_tokens: TOKENS.input,
        prompt_tokens_details: { cached_tokens: TOKENS.cached },
        completion_tokens: TOKENS.output,
      };
      const chunks = [
        ...deltas.map((delta) => ({ choices: [{ index: 0, delta, finish_reason: null }] })),
        {
          choices: [{ index: 0, delta: {}, finish_reason: cutOff ? "length" : all.length > 0 ? "tool_calls" : "stop" }],
        },
        { choices: [], usage: counts && body.stream_options?.include_usage ? usage : null },
      ];
      return [...chunks.map((chunk) => JSON.stringify(chunk)), "[DONE]"].map((data) => `data: ${data}\n\n`);
    },
  };
}
