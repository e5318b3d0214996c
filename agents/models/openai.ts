// OpenAI's models, through the Responses API and its computer tool. Nothing is stored there: each request has it all.
import type OpenAI from "openai";
import { openAITool } from "../adapters/openai.js";
import { OPENAI_ACTIONS } from "../adapters/openai-actions.js";
import { textOf } from "../tools/output.js";
import { toolCall } from "./json.js";
import type { Call, Entry, Model, ModelSetup, Outcome, Part, Reply } from "./model.js";
import { isWholeReply } from "./response.js";

type Native = OpenAI.Responses.ResponseOutputItem[];
type Input = OpenAI.Responses.ResponseInputItem;
type CallItem = OpenAI.Responses.ResponseComputerToolCall | OpenAI.Responses.ResponseFunctionToolCall;

/** A computer call's output must have an image, so one grey pixel stands in for a screenshot that was pruned. */
const BLANK = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGNoaGgAAAMEAYFL09IQAAAAAElFTkSuQmCC";

export async function openAIModel(setup: ModelSetup<OpenAI>): Promise<Model<Native>> {
  const { client, name, screen } = setup;
  const version = setup.toolVersion ?? (name.includes("computer-use-preview") ? "computer_use_preview" : "computer");
  const tools = [
    ...(screen ? [await openAITool(version, screen)] : []),
    ...setup.tools.map(({ name, description, parameters }) => ({
      type: "function",
      name,
      description,
      parameters,
      strict: false,
    })),
  ] as OpenAI.Responses.Tool[];
  let reasons = true;
  return {
    maxScreenshots: 20,
    observesEveryTurn: false,
    async reply(history, { signal, onDelta }) {
      const request = client.responses.create(
        {
          ...{ model: name, instructions: setup.system, tools, store: false },
          ...(reasons && { include: ["reasoning.encrypted_content"] }),
          ...(version === "computer_use_preview" && { truncation: "auto" }),
          ...setup.extraBody,
          input: inputOf(history),
          stream: true,
        },
        { signal, maxRetries: 0 },
      );
      const { data: stream, response: http } = await request.withResponse();
      if (isWholeReply(http)) return replyOf((await http.json()) as OpenAI.Responses.Response, screen !== undefined);
      let response: OpenAI.Responses.Response | undefined;
      for await (const event of stream) {
        if (event.type === "response.output_text.delta") onDelta("text", event.delta);
        else if (event.type === "response.reasoning_summary_text.delta") onDelta("thought", event.delta);
        else if (event.type === "response.completed" || event.type === "response.incomplete") response = event.response;
        else if (event.type === "response.failed") throw streamError(event.response.error);
        else if (event.type === "error") throw streamError(event);
      }
      if (!response) throw new Error("The stream ended before the reply did.");
      return replyOf(response, screen !== undefined);
    },
    // A model that does not reason refuses to be asked for its reasoning.
    adapt(message) {
      if (!reasons || !/encrypted content is not supported/i.test(message)) return false;
      reasons = false;
      return true;
    },
  };
}

function streamError(error: { code: string | null; message: string } | null): Error {
  const passing = !error?.code || ["server_error", "rate_limit_exceeded"].includes(error.code);
  return Object.assign(new Error(error?.message ?? "The response failed."), {
    code: error?.code,
    type: passing ? undefined : "invalid_request_error",
  });
}

function replyOf(response: OpenAI.Responses.Response, hasDesktop: boolean): Reply<Native> {
  const { output, usage, status, error, incomplete_details } = response;
  if (error || status === "failed") throw streamError(error);
  const content = output.flatMap((item) => (item.type === "message" ? item.content : []));
  const filtered = incomplete_details?.reason === "content_filter" ? "A content filter stopped the reply." : undefined;
  return {
    text: content.flatMap((part) => (part.type === "output_text" ? [part.text] : [])).join("\n"),
    thought: output
      .flatMap((item) => (item.type === "reasoning" ? item.summary.map(({ text }) => text) : []))
      .join("\n"),
    calls: output.filter(isCall).map((item) => callOf(item, hasDesktop)),
    // The API refuses a reasoning item that nothing follows.
    native: output.slice(0, output.findLastIndex(({ type }) => type !== "reasoning") + 1),
    usage: usage && {
      inputTokens: usage.input_tokens,
      cachedInputTokens: usage.input_tokens_details?.cached_tokens ?? 0,
      outputTokens: usage.output_tokens,
    },
    refusal: content.find((part) => part.type === "refusal")?.refusal ?? filtered,
    cutOff: status === "incomplete" || Boolean(incomplete_details),
  };
}

function isCall(item: Native[number]): item is CallItem {
  return item.type === "computer_call" || item.type === "function_call";
}

function callOf(item: CallItem, hasDesktop: boolean): Call {
  if (item.type === "function_call") return toolCall(item.name, item.arguments);
  if (!hasDesktop) return { kind: "tool", name: "computer", input: {} };
  const batch = item.actions?.length ? item.actions : [item.action];
  const actions = batch.map((action) => {
    const { type = "", ...input } = action ?? {};
    return { name: type, input };
  });
  return { kind: "desktop", table: OPENAI_ACTIONS, actions, screenshot: "always", checks: item.pending_safety_checks };
}

function inputOf(history: readonly Entry<Native>[]): Input[] {
  // With the computer tool, the API takes only one image in messages. Those in the outputs of calls do not count.
  const newest = history.flatMap((entry) => (entry.role === "user" ? entry.parts : [])).findLast(isImage);
  return history.flatMap((entry): Input[] => {
    if (entry.role === "user") {
      const content = entry.parts.filter((part) => !isImage(part) || part === newest).map(contentOf);
      return content.length > 0 ? [{ type: "message", role: "user", content }] : [];
    }
    const { reply, results } = entry;
    const calls = reply.native.filter(isCall).map((item, index) => ({ item, result: results[index] as Outcome }));
    // A computer call's output has no field for an error.
    const errors = calls.filter(({ item, result }) => item.type === "computer_call" && result.isError);
    return [
      ...(reply.native as Input[]),
      ...calls.map(({ item, result }) => outputOf(item, result)),
      ...errors.map(
        ({ result }): Input => ({
          type: "message",
          role: "user",
          content: `Computer tool error: ${textOf(result.parts)}`,
        }),
      ),
    ];
  });
}

function outputOf(item: CallItem, { parts, isError }: Outcome): Input {
  const { call_id } = item;
  if (item.type === "function_call") {
    const output = parts.some(isImage) ? parts.map(contentOf) : (isError ? "Error: " : "") + textOf(parts);
    return { type: "function_call_output", call_id, output };
  }
  return {
    type: "computer_call_output",
    call_id,
    output: { type: "computer_screenshot", image_url: `data:image/png;base64,${parts.find(isImage)?.data ?? BLANK}` },
    ...(item.pending_safety_checks?.length > 0 && { acknowledged_safety_checks: item.pending_safety_checks }),
  };
}

function contentOf(part: Part): OpenAI.Responses.ResponseInputText | OpenAI.Responses.ResponseInputImage {
  if (part.type === "text") return { type: "input_text", text: part.text };
  return { type: "input_image", image_url: `data:image/png;base64,${part.data}`, detail: "auto" };
}

function isImage(part: Part): part is Part & { type: "image" } {
  return part.type === "image";
}
