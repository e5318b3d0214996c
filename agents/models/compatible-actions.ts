// The actions of a model that points at things by their numbers in a list of elements.
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import type { DesktopElement, Point } from "../../protocol/desktop/types.js";
import { DIRECTIONS, scrollAction } from "../actions.js";
import { type ActionTable, direction, number, row } from "../adapters/table.js";
import type { Fields } from "./json.js";
import type { Named, ToolDefinition } from "./model.js";

export const ACTION_EXAMPLES = `{"action":"click","element_id":12} (also double_click, right_click and hover)
{"action":"type","text":"Hello"} (with "element_id", it clicks there first; end the text with \\n to press Enter)
{"action":"press","keys":"ctrl+a"}
{"action":"scroll","direction":"down"} (also takes "element_id", and "amount" in notches of the wheel)
{"action":"drag","element_id":3,"to_element_id":7}
{"action":"wait","seconds":2}
For something that has no number, give "x" and "y" in the screenshot's pixels in place of "element_id".`;

const ACTIONS = ["click", "double_click", "right_click", "hover", "type", "press", "scroll", "drag", "wait", "done"];
const integers = ["element_id", "x", "y", "to_element_id", "to_x", "to_y", "amount", "seconds"];

export const COMPUTER_TOOL: ToolDefinition = {
  name: "computer",
  description: "Use the desktop's pointer and keyboard.",
  parameters: {
    type: "object",
    properties: {
      action: { type: "string", enum: ACTIONS },
      text: { type: "string" },
      keys: { type: "string", description: 'Such as "Enter" or "ctrl+a"' },
      direction: { type: "string", enum: DIRECTIONS },
      ...Object.fromEntries(integers.map((name) => [name, { type: "integer" }])),
    },
    required: ["action"],
  },
};

/** The other words that models use, for actions and then for fields. */
const ACTION_NAMES = synonyms({
  click: ["left_click", "click_element", "tap"],
  double_click: ["doubleclick", "left_double"],
  right_click: ["rightclick"],
  hover: ["move", "mouse_move"],
  type: ["type_text", "input", "input_text", "write"],
  press: ["key", "keypress", "press_key", "hotkey"],
  done: ["finish", "finished", "answer", "final_answer"],
  ask_user: ["call_user", "needs_user"],
});
const FIELD_NAMES = synonyms({
  element_id: ["id", "element", "elementid", "index"],
  text: ["content", "value", "answer", "message", "question"],
  keys: ["key", "hotkey"],
  seconds: ["duration"],
});

/** Puts an action in the table's words. */
export function tidy(name: string, fields: Fields): Named & { input: Fields } {
  const word = name.trim().toLowerCase().replace(/[ -]/g, "_");
  const given = Object.entries(fields).filter(([, value]) => value !== null && value !== "");
  const input = Object.fromEntries(given.map(([key, value]) => [FIELD_NAMES.get(key.toLowerCase()) ?? key, value]));
  const { coordinate, ...rest } = input;
  const point = Array.isArray(coordinate) && { x: coordinate[0], y: coordinate[1] };
  return { name: ACTION_NAMES.get(word) ?? word, input: { ...point, ...rest } };
}

const fromText = v.pipe(
  v.string(),
  v.regex(/^\s*[[#]?\d+(\.\d+)?]?\s*$/, "expected a number"),
  v.transform((text) => Number(text.replace(/[[#\]]/g, ""))),
);
const numeric = v.union([number, fromText], "expected a number");
const maybe = v.optional(numeric);
const place = { element_id: maybe, x: maybe, y: maybe };
const words = v.pipe(v.union([v.string(), v.number()]), v.transform(String));

/** `elements` is the listing that the model was last shown. */
export function compatibleActions(elements: readonly DesktopElement[]): ActionTable {
  function elementOf(id: number): DesktopElement {
    const element = elements.find((each) => each.id === id);
    if (element) return element;
    throw new SandboxError("INVALID_ARGUMENT", `There is no element ${id}. Use a number from the latest list.`);
  }
  function pointOf(id: number | undefined, x: number | undefined, y: number | undefined, prefix = ""): Point {
    if (id !== undefined) return elementOf(id).click;
    if (x !== undefined && y !== undefined) return { x: Math.round(x), y: Math.round(y) };
    throw new SandboxError("INVALID_ARGUMENT", `Give "${prefix}element_id", or "${prefix}x" and "${prefix}y".`);
  }
  const click = (options: { button?: "right"; count?: number }) =>
    row(place, ({ element_id, x, y }) => ({
      type: "click",
      ...pointOf(element_id, x, y),
      ...(element_id !== undefined && { element: elementOf(element_id) }),
      ...options,
    }));
  // The model is shown the screen after every turn, and an ending is handled before this table is used.
  const nothing = row({}, () => ({ type: "wait", durationMs: 0 }));
  return {
    click: click({}),
    double_click: click({ count: 2 }),
    right_click: click({ button: "right" }),
    hover: row(place, ({ element_id, x, y }) => ({ type: "move", ...pointOf(element_id, x, y) })),
    type: row({ text: words }, ({ text }) => ({ type: "type", text })),
    press: row(
      { keys: v.optional(v.union([words, v.array(words)])), text: v.optional(words, "") },
      ({ keys, text }) => ({
        type: "press",
        keys: [keys ?? text].flat(),
      }),
    ),
    scroll: row({ ...place, direction, amount: v.optional(numeric, 5) }, async (input, screen) => {
      const { width, height } = (await screen.sizes()).real;
      // The pointer may have been left over something that does not scroll.
      const point = pointOf(input.element_id, input.x ?? width / 2, input.y ?? height / 2);
      return { ...scrollAction(input.direction, Math.min(Math.abs(input.amount), 100)), ...point };
    }),
    drag: row({ ...place, to_element_id: maybe, to_x: maybe, to_y: maybe }, (input) => ({
      type: "drag",
      path: [pointOf(input.element_id, input.x, input.y), pointOf(input.to_element_id, input.to_x, input.to_y, "to_")],
    })),
    wait: row({ seconds: v.optional(v.pipe(numeric, v.minValue(0), v.maxValue(300)), 2) }, ({ seconds }) => ({
      type: "wait",
      durationMs: seconds * 1000,
    })),
    screenshot: nothing,
    done: nothing,
  };
}

function synonyms(groups: Record<string, string[]>): Map<string, string> {
  return new Map(Object.entries(groups).flatMap(([name, others]) => others.map((other) => [other, name])));
}
