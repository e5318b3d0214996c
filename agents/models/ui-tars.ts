// UI-TARS 1.0 and 1.5, which write their actions as text, on any Chat Completions server.
import type OpenAI from "openai";
import { UITarsOperator } from "../adapters/ui-tars.js";
import { decodeEscapes, UI_TARS_ACTIONS } from "../adapters/ui-tars-actions.js";
import { text, textOf } from "../tools/output.js";
import { Chat, type ChatMessage } from "./chat.js";
import type { Call, Entry, Model, ModelSetup, Named, ToolDefinition } from "./model.js";
import { readUITars } from "./ui-tars-text.js";

interface Size {
  width: number;
  height: number;
}

const PATCH = 28;
const [MIN_PIXELS, MAX_PIXELS] = [100 * PATCH ** 2, 16_384 * PATCH ** 2];
const BOXES: Record<string, string> = {
  ...{ start_box: "start_box", start_point: "start_box", point: "start_box" },
  ...{ end_box: "end_box", end_point: "end_box" },
};
const UNREADABLE = `Your action could not be read. Write "Action:" and then one call from the action space.`;

export async function uiTarsModel(setup: ModelSetup<OpenAI>): Promise<Model<string>> {
  const { name, screen } = setup;
  // Doubao 1.5 has the coordinates of UI-TARS 1.0.
  const version = setup.toolVersion ?? (/1[._-]5(?!\d)/.test(name) && !/doubao/i.test(name) ? "1.5" : "1.0");
  const shown = (await screen?.sizes())?.shown;
  const grid = version === "1.5" && shown ? inPatches(shown) : { width: 1000, height: 1000 };
  const tools = setup.tools.filter((tool) => tool.name !== "ask_user");
  const chat = new Chat(setup);

  function callOf({ name, input }: { name: string; input: Record<string, string> }, thought: string): Call {
    const tool = tools.find((each) => each.name === name);
    if (tool || !(screen || ["finished", "call_user"].includes(name)))
      return { kind: "tool", name, input: typed(input, tool) };
    if (name === "finished" || name === "call_user") {
      const status = name === "finished" ? "done" : "needs_user";
      return { kind: "ending", name, input, ending: { status, text: decodeEscapes(input.content || thought) } };
    }
    return { kind: "desktop", table: UI_TARS_ACTIONS, actions: [inFractions({ name, input }, grid)] };
  }

  return {
    maxScreenshots: 5,
    observesEveryTurn: true,
    get serverMaxImages() {
      return Math.max(1, chat.maxImages);
    },
    // This model is of no use without images.
    adapt: (message) => chat.adapt(message) && chat.maxImages > 0,
    async reply(history, { signal, onDelta }) {
      const prompt: ChatMessage = { role: "user", parts: [text(promptOf(setup, tools))] };
      const options = { signal, onDelta: (_: unknown, more: string) => onDelta("thought", more) };
      const reply = await chat.complete([prompt, ...history.flatMap(messagesOf)], { temperature: 0 }, options);
      const { thought, actions } = readUITars(reply.text);
      const unreadable: Call = { kind: "unreadable", name: "unreadable", input: reply.text, problem: UNREADABLE };
      const calls = actions?.map((action) => callOf(action, thought)) ?? [unreadable];
      const [answer = ""] = calls.flatMap((call) => (call.kind === "ending" ? [call.ending.text] : []));
      return { ...reply, text: answer === thought ? "" : answer, thought, calls, native: reply.text };
    },
  };
}

/** The model was trained on these headings, with the task last. */
function promptOf({ system, screen }: ModelSetup, tools: ToolDefinition[]): string {
  const onDesktop = UITarsOperator.MANUAL.ACTION_SPACES.filter((line) => !/^(finished|call_user)/.test(line));
  const actions = [
    ...(screen ? onDesktop : []),
    ...tools.map(({ name, description, parameters }) => {
      const keys = Object.keys(parameters.properties ?? {});
      return `${name}(${keys.map((key) => `${key}=''`).join(", ")}) # ${description}`;
    }),
    "finished(content='') # When the task is done. The content is your answer.",
    "call_user(content='') # When you cannot go on without the user.",
  ];
  return [
    `You are a GUI agent. ${system}`,
    "## Output Format\n```\nThought: ...\nAction: ...\n```",
    `## Action Space\n${actions.join("\n")}`,
    "## User Instruction",
  ].join("\n\n");
}

function messagesOf(entry: Entry<string>): ChatMessage[] {
  if (entry.role === "user") return [{ role: "user", parts: entry.parts }];
  const parts = entry.results.flatMap(({ parts, isError }, index) => {
    if (isError) return [text(`Error: ${textOf(parts)}`)];
    return entry.reply.calls[index]?.kind === "tool" ? [text("Result:"), ...parts] : [];
  });
  return [
    { role: "assistant", content: entry.reply.native },
    { role: "user", parts },
  ];
}

/** UI-TARS 1.5 counts in the pixels of the image as its vision encoder resizes it: to whole patches, within an area. */
function inPatches({ width, height }: Size): Size {
  const resized = (round: (patches: number) => number, factor: number): Size => ({
    width: Math.max(1, round((width * factor) / PATCH)) * PATCH,
    height: Math.max(1, round((height * factor) / PATCH)) * PATCH,
  });
  // The encoder is written in Python, which rounds a half to the even number.
  const nearest = resized((value) => (value % 2 === 0.5 ? Math.floor(value) : Math.round(value)), 1);
  const area = nearest.width * nearest.height;
  if (area > MAX_PIXELS) return resized(Math.floor, Math.sqrt(MAX_PIXELS / (width * height)));
  return area < MIN_PIXELS ? resized(Math.ceil, Math.sqrt(MIN_PIXELS / (width * height))) : nearest;
}

/** The action table takes boxes in fractions of the screen. The model may wrap its numbers in any of several tags. */
function inFractions({ name, input }: { name: string; input: Record<string, string> }, grid: Size): Named {
  const entries = Object.entries(input).flatMap(([key, value]) => {
    if (!Object.hasOwn(BOXES, key)) return [[key, value]];
    const numbers = value.match(/-?\d+(\.\d+)?/g) ?? [];
    const fractions = numbers.map((each, index) => Number(each) / (index % 2 === 0 ? grid.width : grid.height));
    return value ? [[BOXES[key], JSON.stringify(fractions)]] : [];
  });
  return { name, input: Object.fromEntries(entries) };
}

/** Every argument is written as a string, so one that the tool wants as something else is read as JSON. */
function typed(input: Record<string, string>, tool: ToolDefinition | undefined): object {
  const properties = (tool?.parameters.properties ?? {}) as Record<string, { type?: unknown } | undefined>;
  const entries = Object.entries(input).flatMap(([key, written]) => {
    const value = decodeEscapes(written);
    if ((properties[key]?.type ?? "string") === "string") return [[key, value]];
    try {
      return value ? [[key, JSON.parse(value)]] : [];
    } catch {
      return [[key, value]];
    }
  });
  return Object.fromEntries(entries);
}
