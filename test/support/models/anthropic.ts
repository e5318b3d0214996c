// Anthropic's Messages API.
import { createHash } from "node:crypto";
import {
  type Api,
  asJson,
  checkTool,
  demand,
  halves,
  type Json,
  namedEvent,
  onlyFields,
  pngOf,
  TOKENS,
} from "./api.js";

const TOOLSET = "computer_toolset_20260801";
const ERROR_TYPES: Record<number, string> = {
  401: "authentication_error",
  404: "not_found_error",
  429: "rate_limit_error",
};

/** A thinking block is bound to all that came before it, apart from cache marks. */
function signatureOf({ system, tools }: Json, earlier: Json[]): string {
  const prefix = JSON.stringify([system, tools, earlier], (key, value) =>
    key === "cache_control" ? undefined : value,
  );
  return createHash("sha1").update(prefix).digest("base64");
}

export function anthropicApi(): Api {
  let ids = 0;
  return {
    path: "/v1/messages",
    closingEvents: 2,
    error: (status, message) => ({
      type: "error",
      error: { type: ERROR_TYPES[status] ?? (status < 500 ? "invalid_request_error" : "api_error"), message },
    }),
    read(body, headers) {
      onlyFields(body, "model max_tokens system tools messages stream thinking temperature metadata");
      demand(headers["anthropic-version"] && body.max_tokens > 0, "anthropic-version and max_tokens are required");
      const tools = body.tools.map((tool: Json) => {
        if (!tool.type) return checkTool(tool.name, tool.input_schema);
        const beta = tool.type.replace(/computer_(\d{4})(\d\d)(\d\d)/, "computer-use-$1-$2-$3");
        if (tool.type === TOOLSET) onlyFields(tool, "type configs cache_control");
        else demand(headers["anthropic-beta"]?.includes(beta) && tool.display_width_px, `${tool.type} needs ${beta}`);
        return tool.type;
      });
      demand(new Set(tools).size === tools.length, "Tool names must be unique");
      demand(JSON.stringify(body).split('"cache_control":').length <= 5, "At most 4 blocks may have cache_control");
      const { messages } = body;
      demand(
        messages[0].role === "user" && messages.at(-1).role === "user",
        "The first and last messages must be the user's",
      );
      const flat = (blocks: Json[]): Json[] =>
        blocks.flatMap((block) => (block.type === "tool_result" ? flat(block.content) : block));
      for (const [index, { role, content }] of messages.entries()) {
        demand(content.length > 0, `messages.${index}: content must not be empty`);
        for (const block of flat(content)) {
          if (block.type === "text") onlyFields(block, "type text citations cache_control");
          demand(block.type !== "text" || block.text.trim(), "Text content blocks must contain non-whitespace text");
          demand(
            block.type !== "thinking" || block.signature === signatureOf(body, messages.slice(0, index)),
            `messages.${index}.content.0: Invalid \`signature\` in \`thinking\` block. The block is bound to a different conversation.`,
          );
        }
        if (role !== "user") continue;
        const uses = (messages[index - 1]?.content ?? []).filter(({ type }: Json) => type === "tool_use");
        const results = content.filter(({ type }: Json) => type === "tool_result");
        demand(
          results.length === uses.length,
          `messages.${index}: each tool_use needs a tool_result immediately after`,
        );
        for (const [at, use] of uses.entries()) {
          const result = content[at];
          demand(result.tool_use_id === use.id, `messages.${index}: the tool_result of ${use.id} must come first`);
          demand(result.toolset_name === use.toolset_name, "A tool_result must repeat its toolset_name");
          demand(
            !result.is_error || result.content.every(({ type }: Json) => type === "text"),
            "An error holds only text",
          );
        }
      }
      const blocks = messages.flatMap(({ content }: Json) => flat(content));
      return {
        tools,
        images: blocks.filter(({ type }: Json) => type === "image").map(({ source }: Json) => pngOf(source.data)),
        news: flat(messages.at(-1).content)
          .flatMap(({ text }) => text ?? [])
          .join("\n"),
      };
    },
    write({ text, thought, actions = [], calls = [], refusal, cutOff }, body) {
      const use = (name: string, input: Json, more = {}) => [
        { type: "tool_use", id: `toolu_${++ids}`, name, input: {}, ...more },
        ...halves(asJson(input)).map((partial_json) => ({ type: "input_json_delta", partial_json })),
      ];
      const isToolset = body.tools.some(({ type }: Json) => type === TOOLSET);
      const blocks = [
        thought && [
          { type: "thinking", thinking: "", signature: "" },
          ...halves(thought).map((thinking) => ({ type: "thinking_delta", thinking })),
          { type: "signature_delta", signature: signatureOf(body, body.messages) },
        ],
        text !== undefined && [
          { type: "text", text: "" },
          ...halves(text).map((text) => ({ type: "text_delta", text })),
        ],
        ...actions.map(({ action, ...input }) =>
          isToolset ? use(action, input, { toolset_name: "computer" }) : use("computer", { action, ...input }),
        ),
        ...calls.map(([name, input]) => use(name, input)),
      ].filter((block) => Array.isArray(block));
      const usual = actions.length + calls.length > 0 ? "tool_use" : "end_turn";
      const delta = refusal
        ? { stop_reason: "refusal", stop_details: { type: "refusal", category: null, explanation: refusal } }
        : { stop_reason: cutOff ? "max_tokens" : usual };
      const usage = {
        input_tokens: TOKENS.input - TOKENS.cached,
        cache_read_input_tokens: TOKENS.cached,
        output_tokens: 1,
      };
      return [
        {
          type: "message_start",
          message: { id: `msg_${++ids}`, type: "message", role: "assistant", content: [], usage },
        },
        ...blocks.flatMap(([content_block, ...deltas], index) => [
          { type: "content_block_start", index, content_block },
          ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
          { type: "content_block_stop", index },
        ]),
        { type: "message_delta", delta, usage: { output_tokens: TOKENS.output } },
        { type: "message_stop" },
      ].map(namedEvent);
    },
  };
}
