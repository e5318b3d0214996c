// What the loop and each kind of model say to each other.
import type { SafetyCheck } from "../adapters/openai.js";
import type { Screen } from "../adapters/screen.js";
import type { ActionTable } from "../adapters/table.js";
import type { RunStatus } from "../loop/events.js";

export type Part =
  /** Text that `describesScreen` is pruned with the image beside it. */
  | { type: "text"; text: string; describesScreen?: boolean }
  /** A PNG, in base64. */
  | { type: "image"; data: string; width: number; height: number };

export interface Ending {
  status: RunStatus;
  text: string;
}

export interface Outcome {
  parts: Part[];
  isError?: boolean;
  ending?: Ending;
}

/** An action or a tool's call, as the model wrote it. */
export interface Named {
  name: string;
  input: unknown;
}

export interface DesktopCall {
  kind: "desktop";
  table: ActionTable;
  /** They stop at the first that fails. */
  actions: Named[];
  /** When the call's result has a screenshot that its actions did not ask for. Default never. */
  screenshot?: "always" | "on_success";
  checks?: readonly SafetyCheck[];
}

export type Call =
  | DesktopCall
  | (Named & ({ kind: "tool" } | { kind: "unreadable"; problem: string } | { kind: "ending"; ending: Ending }));

export interface Reply<Native = unknown> {
  text: string;
  thought: string;
  /** With none, the task is done. */
  calls: Call[];
  /** The reply as the API wants it sent back. */
  native: Native;
  usage?: { inputTokens: number; cachedInputTokens: number; outputTokens: number };
  /** Why the model refused, if it did. */
  refusal?: string;
  /** Whether it reached the limit on output, so that its calls may be incomplete. */
  cutOff?: boolean;
}

/** A reply, with a result for each of its calls. */
export interface Turn<Native = unknown> {
  role: "model";
  reply: Reply<Native>;
  results: Outcome[];
}

export type Entry<Native = unknown> = Turn<Native> | { role: "user"; parts: Part[]; isTask?: boolean };

export interface ToolDefinition {
  name: string;
  description: string;
  /** The JSON Schema of an object. */
  parameters: Record<string, unknown>;
}

export interface ModelSetup<Client = unknown> {
  client: Client;
  /** The model's name, without its kind. */
  name: string;
  system: string;
  tools: ToolDefinition[];
  /** Undefined if the computer has no desktop. */
  screen: Screen | undefined;
  extraBody?: Record<string, unknown>;
  toolVersion?: string;
}

export interface ReplyOptions {
  signal: AbortSignal;
  onDelta(of: "text" | "thought", text: string): void;
}

export interface Model<Native = unknown> {
  maxScreenshots: number;
  /** The most images that the server has said it takes in a request. */
  serverMaxImages?: number;
  /** Whether it is shown the screen after every turn, rather than only after desktop actions. */
  observesEveryTurn: boolean;
  /** Makes one request, and never repeats it. */
  reply(history: readonly Entry<Native>[], options: ReplyOptions): Promise<Reply<Native>>;
  /** The screen, for a model that needs more than a screenshot. */
  observe?(signal: AbortSignal): Promise<Part[]>;
  /** Given the message of a refused request, changes what it sends. Returns whether that was of any use. */
  adapt?(message: string, history: readonly Entry<Native>[]): boolean;
}
