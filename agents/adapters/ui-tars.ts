// An operator for the GUIAgent of @ui-tars/sdk, which accepts any object with these methods.
import * as v from "valibot";
import { abortSignal } from "../../common/schemas.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import type { ClickOptions, Point } from "../../protocol/desktop/types.js";
import { scrollAction } from "../actions.js";
import { Screen } from "./screen.js";
import { type ActionTable, direction, mistakeIn, row, translate } from "./table.js";
import type { ScreenOptions } from "./types.js";

export interface UITarsOptions extends ScreenOptions {
  /** Aborting stops the current action. Give the agent the same signal. Default none. */
  signal?: AbortSignal;
}

/** TypeScript accepts this as the SDK's enum, because the name and the members match. */
enum StatusEnum {
  RUNNING = "running",
  END = "end",
  CALL_USER = "call_user",
  USER_STOPPED = "user_stopped",
}

const ENDINGS = new Map([
  ["finished", StatusEnum.END],
  ["call_user", StatusEnum.CALL_USER],
  ["user_stop", StatusEnum.USER_STOPPED],
]);
const SCROLL_NOTCHES = 5;
const WAIT_MS = 5000;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t" };

/** The SDK's parser gives a box as JSON, in fractions of the screen. The output is its centre. */
const box = v.pipe(
  v.string(),
  v.transform((text) => text.replace(/[[\]]/g, "").split(",").map(Number.parseFloat)),
  v.check((sides) => [2, 4].includes(sides.length) && sides.every(Number.isFinite), "expected '[x1, y1, x2, y2]'"),
  v.transform(([left = 0, top = 0, right = left, bottom = top]) => ({ x: (left + right) / 2, y: (top + bottom) / 2 })),
  v.check(({ x, y }) => x >= 0 && y >= 0 && x <= 1 && y <= 1, "the box is off the screen"),
);

async function locate({ x, y }: Point, screen: Screen): Promise<Point> {
  const { width, height } = (await screen.sizes()).real;
  return { x: Math.min(width - 1, Math.round(x * width)), y: Math.min(height - 1, Math.round(y * height)) };
}

function click(options: Pick<ClickOptions, "button" | "count">) {
  return row({ start_box: box }, async (input, screen) => ({
    type: "click",
    ...(await locate(input.start_box, screen)),
    ...options,
  }));
}

/** Spaces separate the keys of a chord, except in names such as "page down". */
function chordOf(text: string): string[] {
  return text
    .replace(/\b(page|arrow|caps) (?=up|down|left|right|lock)/gi, "$1")
    .replace(/ \+ /g, " ")
    .split(/\s+/);
}

/** `execute` handles the endings itself. They have rows so that the error for an unknown action lists them. */
const ending = row({}, () => ({ type: "wait", durationMs: 0 }));
const UI_TARS_ACTIONS: ActionTable = {
  click: click({}),
  left_double: click({ count: 2 }),
  right_single: click({ button: "right" }),
  middle_click: click({ button: "middle" }),
  hover: row({ start_box: box }, async (input, screen) => ({
    type: "move",
    ...(await locate(input.start_box, screen)),
  })),
  drag: row({ start_box: box, end_box: box }, async ({ start_box, end_box }, screen) => ({
    type: "drag",
    path: [await locate(start_box, screen), await locate(end_box, screen)],
  })),
  hotkey: row({ key: v.optional(v.string()), hotkey: v.optional(v.string(), "") }, ({ key, hotkey }) => ({
    type: "press",
    keys: chordOf(key ?? hotkey),
  })),
  type: row({ content: v.string() }, ({ content }) => ({
    type: "type",
    // The SDK's parser does not decode the model's escapes.
    text: content.replace(/\\([nt'"\\])/g, (_, letter: string) => ESCAPES[letter] ?? letter),
  })),
  scroll: row({ start_box: v.optional(box), direction }, async ({ start_box, direction }, screen) => ({
    ...scrollAction(direction, SCROLL_NOTCHES),
    ...(start_box && (await locate(start_box, screen))),
  })),
  wait: row({}, () => ({ type: "wait", durationMs: WAIT_MS })),
  finished: ending,
  call_user: ending,
};

/** The `operator` of a `GUIAgent`. */
export class UITarsOperator {
  /** The agent puts these lines in its prompt. */
  static MANUAL: { ACTION_SPACES: string[] } = {
    ACTION_SPACES: [
      "click(start_box='[x1, y1, x2, y2]')",
      "left_double(start_box='[x1, y1, x2, y2]')",
      "right_single(start_box='[x1, y1, x2, y2]')",
      "drag(start_box='[x1, y1, x2, y2]', end_box='[x3, y3, x4, y4]')",
      "hotkey(key='') # Keys with spaces between them, as in 'ctrl c'.",
      "type(content='') # End the content with \\n to press Enter.",
      "scroll(start_box='[x1, y1, x2, y2]', direction='down or up or right or left')",
      "wait() # Look again after 5 seconds.",
      "finished()",
      "call_user() # When you cannot go on without the user.",
    ],
  };

  readonly #screen: Screen;
  readonly #signal: AbortSignal | undefined;
  #turn: { value: string } | undefined;
  /** Whether an action has failed since the last screenshot. The rest of that turn is then skipped. */
  #failed = false;

  constructor(computer: { desktop: DesktopApi }, options: UITarsOptions = {}) {
    this.#screen = new Screen("UITarsOperator", computer, options, { signal: abortSignal });
    this.#signal = options.signal;
  }

  /**
   * Give this to the agent as `onData`. The agent never shows the model what `execute` returns, so an error is
   * appended to the model's last turn, which this callback receives.
   */
  readonly onData = ({ data }: { data: { conversations: { from: string; value: string }[] } }): void => {
    this.#turn = data.conversations.findLast(({ from }) => from === "gpt");
  };

  /** Called by the agent at the start of each turn. */
  async screenshot(): Promise<{ base64: string; scaleFactor: number }> {
    this.#failed = false;
    return { base64: await this.#screen.screenshot(this.#signal), scaleFactor: 1 };
  }

  /** Called by the agent for each action that the model asks for. */
  async execute(params: {
    parsedPrediction: { action_type: string; action_inputs: object; thought?: string };
  }): Promise<{ status: StatusEnum; error?: string }> {
    const { action_type: name, action_inputs: input, thought } = params.parsedPrediction;
    const status = ENDINGS.get(name);
    if (status) return { status };
    if (this.#failed) return { status: StatusEnum.RUNNING, error: "Skipped: an earlier action of this turn failed." };
    try {
      const action = await translate(UI_TARS_ACTIONS, name, input, this.#screen);
      await withThought(thought, () => this.#screen.perform(action, this.#signal));
      return { status: StatusEnum.RUNNING };
    } catch (failure) {
      const error = mistakeIn(failure);
      this.#failed = true;
      if (this.#turn) this.#turn.value += `\nError: ${error}`;
      return { status: StatusEnum.RUNNING, error };
    }
  }
}
