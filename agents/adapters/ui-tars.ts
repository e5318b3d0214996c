// An operator for the GUIAgent of @ui-tars/sdk, which accepts any object with these methods.
import { abortSignal } from "../../common/schemas.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import { Screen } from "./screen.js";
import { mistakeIn, translate } from "./table.js";
import type { ScreenOptions } from "./types.js";
import { UI_TARS_ACTIONS } from "./ui-tars-actions.js";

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
