// An operator for the GUIAgent of @ui-tars/sdk, which needs only its shape.
import * as v from "valibot";
import { abortSignal } from "../../common/schemas.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import type { ClickOptions, Point } from "../../protocol/desktop/types.js";
import { action, direction, mistakeIn, pause, perform, wheel } from "./actions.js";
import { Screen } from "./screen.js";
import type { ScreenOptions } from "./types.js";

export interface UITarsOptions extends ScreenOptions {
  /** Stops the action under way. Give the agent the same signal. */
  signal?: AbortSignal;
}

/** TypeScript takes this for the SDK's enum because the name and the members agree. */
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

/** The SDK's parser gives a box as JSON, in fractions of the screen. This gives its middle. */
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

function click(options: ClickOptions) {
  return action({ start_box: box }, async ({ start_box }, { screen, desktop, signal }) => {
    const { x, y } = await locate(start_box, screen);
    await desktop.click(x, y, { ...options, signal });
  });
}

/** Spaces part the keys of a chord, except in names such as "page down". */
function chordOf(text: string): string[] {
  return text
    .replace(/\b(page|arrow|caps) (?=up|down|left|right|lock)/gi, "$1")
    .replace(/ \+ /g, " ")
    .split(/\s+/);
}

const nothing = action({}, async () => {});
const ACTIONS = {
  click: click({}),
  left_double: click({ count: 2 }),
  right_single: click({ button: "right" }),
  middle_click: click({ button: "middle" }),
  hover: action({ start_box: box }, async ({ start_box }, { screen, desktop, signal }) => {
    const { x, y } = await locate(start_box, screen);
    await desktop.move(x, y, { signal });
  }),
  drag: action({ start_box: box, end_box: box }, async ({ start_box, end_box }, { screen, desktop, signal }) =>
    desktop.drag([await locate(start_box, screen), await locate(end_box, screen)], { signal }),
  ),
  hotkey: action({ key: v.optional(v.string()), hotkey: v.optional(v.string(), "") }, (input, { desktop, signal }) =>
    desktop.press(chordOf(input.key ?? input.hotkey), { signal }),
  ),
  type: action({ content: v.string() }, ({ content }, { desktop, signal }) =>
    // The parser leaves the model's escapes in.
    desktop.type(
      content.replace(/\\([nt'"\\])/g, (_, letter: string) => ESCAPES[letter] ?? letter),
      { signal },
    ),
  ),
  scroll: action({ start_box: v.optional(box), direction }, async (input, { screen, desktop, signal }) => {
    const point = input.start_box && (await locate(input.start_box, screen));
    await desktop.scroll({ ...point, ...wheel(input.direction, SCROLL_NOTCHES), signal });
  }),
  wait: action({}, (_, { signal }) => pause(WAIT_MS, signal)),
  finished: nothing,
  call_user: nothing,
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
  /** Whether an action has failed since the last screenshot. Those after it counted on it. */
  #failed = false;

  constructor(computer: { desktop: DesktopApi }, options: UITarsOptions = {}) {
    this.#screen = new Screen("UITarsOperator", computer, options, { signal: abortSignal });
    this.#signal = options.signal;
  }

  /**
   * Give this to the agent as `onData`. The agent shows a model nothing of what `execute` returns, so a mistake is
   * noted in the model's own last turn, which arrives here.
   */
  readonly onData = ({ data }: { data: { conversations: { from: string; value: string }[] } }): void => {
    this.#turn = data.conversations.findLast(({ from }) => from === "gpt");
  };

  async screenshot(): Promise<{ base64: string; scaleFactor: number }> {
    this.#failed = false;
    return { base64: await this.#screen.screenshot(this.#signal), scaleFactor: 1 };
  }

  async execute(params: {
    parsedPrediction: { action_type: string; action_inputs: object; thought?: string };
  }): Promise<{ status: StatusEnum; error?: string }> {
    const { action_type: name, action_inputs: input, thought } = params.parsedPrediction;
    const ending = ENDINGS.get(name);
    if (ending) return { status: ending };
    if (this.#failed) return { status: StatusEnum.RUNNING, error: "Skipped: an earlier action of this turn failed." };
    try {
      await withThought(thought, () => perform(ACTIONS, name, input, this.#screen, this.#signal));
      return { status: StatusEnum.RUNNING };
    } catch (failure) {
      const error = mistakeIn(failure);
      this.#failed = true;
      if (this.#turn) this.#turn.value += `\nError: ${error}`;
      return { status: StatusEnum.RUNNING, error };
    }
  }
}
