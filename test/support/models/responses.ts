// OpenAI's Responses API, with nothing stored.
import {
  type Api,
  asJson,
  checkTool,
  demand,
  halves,
  type Json,
  namedEvent,
  onlyFields,
  openAIError,
  pngOf,
  TOKENS,
} from "./api.js";

export function responsesApi(): Api {
  let ids = 0;
  /** The id of the item that followed each reasoning item. */
  const followers = new Map<string, string | undefined>();
  return {
    path: "/v1/responses",
    closingEvents: 1,
    error: openAIError,
    read(body) {
      onlyFields(body, "model instructions tools input store include truncation stream reasoning metadata");
      const tools = body.tools.map((tool: Json) =>
        tool.type === "function" ? checkTool(tool.name, tool.parameters) : tool.type,
      );
      demand(
        !tools.includes("computer_use_preview") || body.truncation === "auto",
        'The preview needs truncation "auto"',
      );
      const items: Json[] = body.input;
      for (const [index, item] of items.entries()) {
        const { type, id, call_id } = item;
        if (type === "reasoning") {
          demand(
            item.encrypted_content,
            `Item with id '${id}' not found. Items are not persisted when store is false.`,
          );
          demand(
            followers.get(id) && items[index + 1]?.id === followers.get(id),
            `Item '${id}' was provided without its required following item.`,
          );
        }
        const reasoning = id && [...followers].find(([, follower]) => follower === id)?.[0];
        demand(
          !reasoning || items[index - 1]?.id === reasoning,
          `Item '${id}' was provided without its required 'reasoning' item.`,
        );
        if (type.endsWith("_call")) {
          const output = items
            .slice(index)
            .find((other) => other.type === `${type}_output` && other.call_id === call_id);
          demand(output, `No tool output found for ${type} ${call_id}.`);
          for (const check of item.pending_safety_checks ?? [])
            demand(
              output.acknowledged_safety_checks?.some(({ id }: Json) => id === check.id),
              `Unacknowledged safety check ${check.id}.`,
            );
        }
        if (type.endsWith("_output"))
          demand(
            items.slice(0, index).some((other) => other.call_id === call_id),
            `No tool call found for output ${call_id}.`,
          );
        if (type === "computer_call_output") demand(item.output.image_url, "A computer_screenshot needs an image_url.");
      }
      const partsOf = (item: Json): Json[] => [item.content ?? item.output ?? []].flat();
      const inMessages = items
        .filter(({ type }) => type === "message")
        .flatMap(partsOf)
        .filter((part) => part.image_url);
      demand(
        inMessages.length <= 1 || !tools[0].startsWith("computer"),
        "Computer tool cannot use multiple image inputs.",
      );
      const news = items.slice(items.findLastIndex(({ id }) => id) + 1).flatMap(partsOf);
      return {
        tools,
        images: items.flatMap(partsOf).flatMap(({ image_url }) => (image_url ? [pngOf(image_url)] : [])),
        news: news.flatMap((part) => (typeof part === "string" ? part : (part.text ?? []))).join("\n"),
      };
    },
    write({ text, thought, actions = [], calls = [], checks = [], refusal, cutOff }, body) {
      const item = (type: string, fields: object) => ({ type, id: `item_${++ids}`, status: "completed", ...fields });
      const computerCall = (fields: object) =>
        item("computer_call", { call_id: `call_${++ids}`, pending_safety_checks: checks, ...fields });
      const encrypted_content = body.include?.includes("reasoning.encrypted_content") ? "opaque" : undefined;
      const content = refusal ? { type: "refusal", refusal } : text && { type: "output_text", text, annotations: [] };
      const isPreview = body.tools[0].type === "computer_use_preview";
      const output = [
        ...(thought
          ? [item("reasoning", { summary: [{ type: "summary_text", text: thought }], encrypted_content })]
          : []),
        ...(content ? [item("message", { role: "assistant", content: [content] })] : []),
        ...(isPreview
          ? actions.map((action) => computerCall({ action }))
          : actions.length > 0
            ? [computerCall({ actions })]
            : []),
        ...calls.map(([name, input]) =>
          item("function_call", { call_id: `call_${++ids}`, name, arguments: asJson(input) }),
        ),
      ];
      if (thought) followers.set(output[0]!.id, output[1]?.id);
      const usage = {
        input_tokens: TOKENS.input,
        input_tokens_details: { cached_tokens: TOKENS.cached },
        output_tokens: TOKENS.output,
      };
      const response = {
        id: `resp_${++ids}`,
        output,
        usage,
        incomplete_details: cutOff ? { reason: "max_output_tokens" } : null,
      };
      const deltas = (type: string, whole?: string) => (whole ? halves(whole).map((delta) => ({ type, delta })) : []);
      return [
        { type: "response.created", response: { id: response.id, output: [] } },
        ...deltas("response.reasoning_summary_text.delta", thought),
        ...deltas("response.output_text.delta", text),
        ...output.map((item, output_index) => ({ type: "response.output_item.done", item, output_index })),
        { type: cutOff ? "response.incomplete" : "response.completed", response },
      ].map(namedEvent);
    },
  };
}
