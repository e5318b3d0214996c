// The computer tool of OpenAI's Responses API.
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import { action, mistakeIn, number, pause, perform, stepOptions } from "./actions.js";
import { Screen } from "./screen.js";
import type { ScreenOptions, StepOptions } from "./types.js";

export interface SafetyCheck {
  id: string;
  code?: string | null;
  message?: string | null;
}

export interface OpenAIComputerCall {
  call_id: string;
  action?: unknown;
  actions?: unknown;
  pending_safety_checks?: readonly SafetyCheck[] | null;
}

export interface OpenAIRunOptions extends StepOptions {
  /** The call's pending safety checks that you, or your user, have approved. */
  acknowledged?: readonly SafetyCheck[];
}

/** Items for the next request's `input`. The output has no place for an error, so a message follows it with one. */
export type OpenAIReply = [
  output: {
    type: "computer_call_output";
    call_id: string;
    output: { type: "computer_screenshot"; image_url: string };
    acknowledged_safety_checks?: SafetyCheck[];
  },
  ...error: { type: "message"; role: "user"; content: string }[],
];

/** What Chromium scrolls for one notch of the wheel. */
const NOTCH_PIXELS = 120;
const WAIT_MS = 2000;

const at = { x: number, y: number };
/** These models name every key in capitals, where "A" does not mean Shift. */
const key = v.pipe(
  v.string(),
  v.transform((name) => (name.length === 1 ? name.toLowerCase() : name)),
);
const keys = v.nullish(v.array(key), []);
const button = v.nullish(v.picklist(["left", "right", "wheel", "middle", "back", "forward"]), "left");
const distance = v.nullish(number, 0);

const ACTIONS = {
  click: action({ ...at, button, keys }, async ({ button, keys, ...point }, { screen, desktop, signal }) => {
    const { x, y } = await screen.fromModel(point);
    await desktop.click(x, y, { button: button === "wheel" ? "middle" : button, keys, signal });
  }),
  double_click: action({ ...at, keys }, async ({ keys, ...point }, { screen, desktop, signal }) => {
    const { x, y } = await screen.fromModel(point);
    await desktop.click(x, y, { count: 2, keys, signal });
  }),
  drag: action({ path: v.array(v.object(at)), keys }, async ({ path, keys }, { screen, desktop, signal }) => {
    const points = [];
    for (const point of path) points.push(await screen.fromModel(point));
    await desktop.drag(points, { keys, signal });
  }),
  keypress: action({ keys: v.array(key) }, ({ keys }, { desktop, signal }) => desktop.press(keys, { signal })),
  move: action({ ...at, keys }, async ({ keys, ...point }, { screen, desktop, signal }) => {
    const { x, y } = await screen.fromModel(point);
    // A scroll of no notches is a move that holds keys, and lets go of them whatever happens.
    await (keys.length > 0 ? desktop.scroll({ x, y, keys, signal }) : desktop.move(x, y, { signal }));
  }),
  screenshot: action({}, async () => {}),
  scroll: action(
    { ...at, scroll_x: distance, scroll_y: distance, keys },
    async (input, { screen, desktop, signal }) => {
      const { real, shown } = await screen.sizes();
      // Models ask for a million pixels to reach a page's end.
      const notches = (pixels: number): number =>
        Math.max(-1000, Math.min(1000, (pixels * real.width) / shown.width / NOTCH_PIXELS));
      const [dx, dy] = [notches(input.scroll_x), notches(input.scroll_y)];
      await desktop.scroll({ ...(await screen.fromModel(input)), dx, dy, keys: input.keys, signal });
    },
  ),
  type: action({ text: v.string() }, ({ text }, { desktop, signal }) => desktop.type(text, { signal })),
  wait: action({}, (_, { signal }) => pause(WAIT_MS, signal)),
};

const checks = v.array(v.looseObject({ id: v.string() }));
const envelope = v.object({ call_id: v.string(), pending_safety_checks: v.nullish(checks) });
const runOptions = optionsOf({ ...stepOptions, acknowledged: checks });

/** Carries out the `computer_call` items of OpenAI's Responses API. */
export class OpenAIComputer {
  readonly #screen: Screen;

  constructor(computer: { desktop: DesktopApi }, options: ScreenOptions = {}) {
    this.#screen = new Screen("OpenAIComputer", computer, options);
  }

  /** The entry for a request's `tools`. */
  tool(type?: "computer"): Promise<{ type: "computer" }>;
  tool(
    type: "computer_use_preview",
  ): Promise<{ type: "computer_use_preview"; environment: "linux"; display_width: number; display_height: number }>;
  async tool(type = "computer"): Promise<object> {
    validate(v.picklist(["computer", "computer_use_preview"]), type, "OpenAIComputer.tool");
    const { width, height } = (await this.#screen.sizes()).shown;
    return type === "computer"
      ? { type }
      : { type, environment: "linux", display_width: width, display_height: height };
  }

  /** Does nothing, and fails with `UNAUTHORIZED`, unless every pending safety check is in `acknowledged`. */
  async run(call: OpenAIComputerCall, options: OpenAIRunOptions = {}): Promise<OpenAIReply> {
    validate(envelope, call, "computer_call");
    const { thought, signal, acknowledged = [] } = validate(runOptions, options, "OpenAIComputer.run options");
    const pending = [...(call.pending_safety_checks ?? [])];
    const open = pending.filter((check) => !acknowledged.some(({ id }) => id === check.id));
    if (open.length > 0) {
      const list = open.map(({ id, code, message }) => JSON.stringify(message ?? code ?? id)).join(", ");
      const advice =
        "If your user approves them, run the call again with { acknowledged: call.pending_safety_checks }.";
      throw new SandboxError("UNAUTHORIZED", `Nothing was done, as safety checks are pending: ${list}. ${advice}`);
    }
    return withThought(thought, async () => {
      const mistake = await this.#performAll(call, signal);
      const image_url = `data:image/png;base64,${await this.#screen.screenshot(signal)}`;
      const reply: OpenAIReply = [
        { type: "computer_call_output", call_id: call.call_id, output: { type: "computer_screenshot", image_url } },
      ];
      if (pending.length > 0) reply[0].acknowledged_safety_checks = pending;
      if (mistake) reply.push({ type: "message", role: "user", content: `Computer tool error: ${mistake}` });
      return reply;
    });
  }

  /** Stops at the first mistake, since later actions count on earlier ones. */
  async #performAll({ action, actions }: OpenAIComputerCall, signal?: AbortSignal): Promise<string | undefined> {
    const batch = Array.isArray(actions) && actions.length > 0 ? actions : [action];
    for (const [index, each] of batch.entries()) {
      try {
        await perform(ACTIONS, each?.type, each, this.#screen, signal);
      } catch (error) {
        const place = `Action ${index + 1} of ${batch.length} failed; only those before it were carried out. `;
        return (batch.length > 1 ? place : "") + mistakeIn(error);
      }
    }
    return undefined;
  }
}
