// The computer tool of Anthropic's Messages API, as one tool with an `action` or as a toolset.
import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { withThought } from "../../host/index.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import { ANTHROPIC_ACTIONS, NOT_EXECUTED } from "./anthropic-actions.js";
import { Screen } from "./screen.js";
import { mistakeIn, stepOptions, translate } from "./table.js";
import type { ScreenOptions, StepOptions } from "./types.js";

/** A `tool_use` block of a response. */
export interface AnthropicToolUse {
  id: string;
  name: string;
  input: unknown;
  toolset_name?: string | null;
}

/** The `tool_result` block for the next request. */
export interface AnthropicToolResult {
  type: "tool_result";
  tool_use_id: string;
  toolset_name?: string;
  is_error?: boolean;
  content: (
    | { type: "text"; text: string }
    | { type: "image"; source: { type: "base64"; media_type: "image/png"; data: string } }
  )[];
}

export interface AnthropicRunOptions extends StepOptions {
  /** Earlier results of this turn. If one is an error, this action is skipped, as it may depend on it. Default none. */
  earlier?: readonly { is_error?: boolean }[];
}

const TOOLSET = "computer_toolset_20260801";
const SINGLE_TOOLS = ["computer_20241022", "computer_20250124", "computer_20251124"] as const;
/** @internal */
export const ANTHROPIC_TOOLS = [TOOLSET, ...SINGLE_TOOLS];
type SingleTool = (typeof SINGLE_TOOLS)[number];
type Definition<Type> = Type extends SingleTool
  ? { type: Type; name: "computer"; display_width_px: number; display_height_px: number }
  : never;

const envelope = v.object({ id: v.string(), name: v.string() });
const runOptions = optionsOf({ ...stepOptions, earlier: v.array(v.object({ is_error: v.optional(v.boolean()) })) });

/** Performs the computer's `tool_use` blocks of Anthropic's Messages API. */
export class AnthropicComputer {
  readonly #screen: Screen;

  constructor(computer: { desktop: DesktopApi }, options: ScreenOptions = {}) {
    this.#screen = new Screen("AnthropicComputer", computer, options);
  }

  /** The entry for a request's `tools`, in the version that your model takes. */
  tool(type: typeof TOOLSET): Promise<{ type: typeof TOOLSET }>;
  tool<Type extends SingleTool>(type: Type): Promise<Definition<Type>>;
  async tool(type: string): Promise<object> {
    validate(v.picklist(ANTHROPIC_TOOLS), type, "AnthropicComputer.tool");
    return anthropicTool(type, this.#screen);
  }

  /** Whether a tool use is meant for the computer, in any version. */
  handles(use: Pick<AnthropicToolUse, "name" | "toolset_name">): boolean {
    return (use.toolset_name ?? use.name) === "computer";
  }

  /** Performs the action. A mistake of the model's becomes an error result; any other failure rejects. */
  async run(use: AnthropicToolUse, options: AnthropicRunOptions = {}): Promise<AnthropicToolResult> {
    validate(envelope, use, "tool_use");
    const { thought, signal, earlier } = validate(runOptions, options, "AnthropicComputer.run options");
    const { id, toolset_name } = use;
    const head = { type: "tool_result" as const, tool_use_id: id, ...(toolset_name ? { toolset_name } : {}) };
    const failure = (text: string): AnthropicToolResult => ({
      ...head,
      is_error: true,
      content: [{ type: "text", text }],
    });
    if (!this.handles(use)) return failure(`There is no tool named ${JSON.stringify(use.name)}.`);
    if (earlier?.some((result) => result.is_error)) return failure(NOT_EXECUTED);
    try {
      return { ...head, content: [await withThought(thought, () => this.#answer(use, signal))] };
    } catch (error) {
      return failure(mistakeIn(error));
    }
  }

  async #answer(use: AnthropicToolUse, signal?: AbortSignal): Promise<AnthropicToolResult["content"][number]> {
    const name = use.toolset_name ? use.name : (use.input as { action?: unknown } | null | undefined)?.action;
    const screen = this.#screen;
    const action = await translate(ANTHROPIC_ACTIONS, name, use.input, screen);
    if (action.type === "screenshot") return image((await screen.perform(action, signal)).toString("base64"));
    if (action.type === "cursor") {
      const { x, y } = await screen.toModel(await screen.perform(action, signal));
      return { type: "text", text: `X=${x},Y=${y}` };
    }
    await screen.perform(action, signal);
    // With the toolset, a model sends several actions at once and asks for the screenshots that it wants.
    return use.toolset_name ? { type: "text", text: "OK" } : image(await screen.screenshot(signal));
  }
}

/** @internal */
export async function anthropicTool(type: string, screen: Screen): Promise<object> {
  const { width, height } = (await screen.sizes()).shown;
  if (type === TOOLSET) return { type };
  const zoom = type === "computer_20251124" && { enable_zoom: true };
  return { type, name: "computer", display_width_px: width, display_height_px: height, ...zoom };
}

function image(data: string): AnthropicToolResult["content"][number] {
  return { type: "image", source: { type: "base64", media_type: "image/png", data } };
}
