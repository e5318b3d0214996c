import type { Computer, TaskOptions } from "../../host/index.js";
import type { ScreenOptions } from "../adapters/types.js";
import type { ApprovalRequest } from "./events.js";

/** A function of yours that the model may call. */
export interface AgentTool {
  /** Tells the model what the tool does, and when to use it. */
  description: string;
  /** The JSON Schema of an object, or a zod 4 schema. The model's input is checked against it. Default: no input. */
  parameters?: object;
  /**
   * Runs on the host, or in a computer if it is a sandboxed function. The model is shown what it returns (a string, a
   * PNG Buffer, or anything else as JSON) or the message of what it throws.
   */
  // biome-ignore lint/suspicious/noExplicitAny: A JSON Schema gives no type, and `unknown` would refuse typed functions.
  execute(input: any, context: { signal: AbortSignal }): unknown;
  /** Whether each call goes to `approve` first. Default false. */
  needsApproval?: boolean;
}

export interface ModelOptions {
  /** `KIND/NAME`. The kinds are `anthropic`, `openai`, `ui-tars`, `compatible`, and its presets `ollama` and `gemini`. */
  model: string;
  /** The server's address. Default: the kind's usual variable, or its vendor's server. */
  baseURL?: string;
  /** Default: the kind's usual variable, such as `ANTHROPIC_API_KEY`. */
  apiKey?: string;
  /** Your own Anthropic or OpenAI SDK client, as for Bedrock, Vertex or Azure. Default: one made from the above. */
  client?: object;
  /** Fields to add to every request's body, such as `thinking`, `reasoning` or `temperature`. Default none. */
  extraBody?: Record<string, unknown>;
  /**
   * The version of Anthropic's or OpenAI's computer tool, such as "computer_20251124", or of UI-TARS's coordinates,
   * "1.0" or "1.5". Default: chosen by the model's name.
   */
  toolVersion?: string;
}

export interface AgentOptions extends ModelOptions, ScreenOptions {
  /** Where the agent works. Without a desktop, the model gets only code, files and your tools. */
  computer: Computer;
  /** Added to the system prompt. Default none. */
  instructions?: string;
  /** Your own tools, by name. One named as a built-in tool replaces it. Default none. */
  tools?: Record<string, AgentTool>;
  /** Whether the model gets `python`, `shell`, `read_file`, `write_file` and `launch`. Default true. */
  codeTools?: boolean;
  /** The environment whose packages `python` and `shell` have. Default "default". */
  envName?: string;
  /** The most model requests in a run, not counting retries. Default 100. */
  maxSteps?: number;
  /** No request is made once a run has used this many tokens, input and output together. Default: no limit. */
  maxTokens?: number;
  /** How long a run may take, not counting pauses and waits for `approve`. Default: no limit. */
  timeoutMs?: number;
  /** How many times a failed model request is repeated. Default 5. */
  maxRetries?: number;
  /** Past this many images in the conversation, most are pruned at once. Default 20 for Anthropic and OpenAI, else 5. */
  maxScreenshots?: number;
  /** Decides on safety checks, and on tools that need approval. Only `true` approves. Default: all are refused. */
  approve?(request: ApprovalRequest, context: { signal: AbortSignal }): boolean | Promise<boolean>;
}

export interface AgentRunOptions extends TaskOptions {
  /** Aborting ends the run with the status "aborted". Default none. */
  signal?: AbortSignal;
}
