// The computer tool of OpenAI's Responses API.
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import { OPENAI_ACTIONS } from "./openai-actions.js";
import { Screen } from "./screen.js";
import { mistakeIn, stepOptions, translate } from "./table.js";
import type { ScreenOptions, StepOptions } from "./types.js";

/** A warning from OpenAI that must be approved before the call's actions run. */
export interface SafetyCheck {
  id: string;
  code?: string | null;
  message?: string | null;
}

/** A `computer_call` item of a response, with one `action` or a batch of `actions`. */
export interface OpenAIComputerCall {
  call_id: string;
  action?: unknown;
  actions?: unknown;
  pending_safety_checks?: readonly SafetyCheck[] | null;
}

export interface OpenAIRunOptions extends StepOptions {
  /** The call's pending safety checks that you, or your user, have approved. Default none. */
  acknowledged?: readonly SafetyCheck[];
}

/** Items for the next request's `input`. The output has no field for an error, so an error follows as a message. */
export type OpenAIReply = [
  output: {
    type: "computer_call_output";
    call_id: string;
    output: { type: "computer_screenshot"; image_url: string };
    acknowledged_safety_checks?: SafetyCheck[];
  },
  ...error: { type: "message"; role: "user"; content: string }[],
];

const checks = v.array(v.looseObject({ id: v.string() }));
const envelope = v.object({ call_id: v.string(), pending_safety_checks: v.nullish(checks) });
const runOptions = optionsOf({ ...stepOptions, acknowledged: checks });

/** Performs the `computer_call` items of OpenAI's Responses API. */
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
    return openAITool(type, this.#screen);
  }

  /** Performs the call's actions. Rejects with `UNAUTHORIZED` before any of them if a safety check is unacknowledged. */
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

  /** Stops at the first mistake, because later actions depend on earlier ones. */
  async #performAll({ action, actions }: OpenAIComputerCall, signal?: AbortSignal): Promise<string | undefined> {
    const batch = Array.isArray(actions) && actions.length > 0 ? actions : [action];
    for (const [index, each] of batch.entries()) {
      try {
        const translated = await translate(OPENAI_ACTIONS, each?.type, each, this.#screen);
        // The reply always has one screenshot, taken after the last action.
        if (translated.type !== "screenshot") await this.#screen.perform(translated, signal);
      } catch (error) {
        const place = `Action ${index + 1} of ${batch.length} failed; only those before it were carried out. `;
        return (batch.length > 1 ? place : "") + mistakeIn(error);
      }
    }
    return undefined;
  }
}

/** @internal */
export async function openAITool(type: string, screen: Screen): Promise<object> {
  const { width, height } = (await screen.sizes()).shown;
  return type === "computer" ? { type } : { type, environment: "linux", display_width: width, display_height: height };
}
