// What a run reports. All of it is plain JSON, so that a page can show it and a file can keep it.
import type { DesktopAction } from "../actions.js";

/** Tokens, as the model's server counted them. */
export interface Usage {
  /** All input tokens, including those read from the prompt cache. */
  inputTokens: number;
  /** The input tokens that were read from the prompt cache. */
  cachedInputTokens: number;
  outputTokens: number;
  /** Input and output together. `maxTokens` limits this. */
  totalTokens: number;
}

export type RunStatus = "done" | "needs_user" | "refused" | "stuck" | "over_budget" | "aborted";

export interface RunResult {
  status: RunStatus;
  /** The model's answer, question or refusal, or else a sentence that says why the run ended. */
  text: string;
  /** How many times the model answered. */
  steps: number;
  usage: Usage;
}

/** What the `approve` option is asked. */
export interface ApprovalRequest {
  /** The same as in the run's `approval` and `decision` events. */
  id: string;
  /** Why approval is needed: the provider's safety checks, or one with the code "tool" for a tool's `needsApproval`. */
  checks: { code: string; message: string }[];
  /** What will be done if it is approved, in the model's own words. */
  actions: { name: string; input: unknown }[];
}

export interface EventImage {
  mediaType: "image/png";
  /** In base64. */
  data: string;
  width: number;
  height: number;
}

export type EventBody =
  /** `tracePath` is there if the run is traced. A `run_start` snapshot has been taken by now. */
  | { type: "start"; task: string; model: string; tracePath?: string }
  /** A piece of the `text` or `thought` that the model is still writing. A `retry` makes the step's pieces void. */
  | { type: "delta"; of: "text" | "thought"; text: string }
  | { type: "text"; text: string }
  | { type: "thought"; text: string }
  /** `request` counts this step alone. */
  | { type: "usage"; request: Usage }
  /** `name` and `input` are the model's. `desktop` is the same action in real pixels, if it is a valid desktop action. */
  | { type: "action"; id: string; name: string; input: unknown; desktop?: DesktopAction }
  /** What the model is told of the `action` with this `id`. */
  | { type: "result"; id: string; text: string; images: EventImage[]; isError: boolean }
  | ({ type: "screenshot" } & EventImage)
  /** Advice that the loop gave the model, such as that it is repeating itself. */
  | { type: "hint"; text: string }
  | { type: "retry"; attempt: number; delayMs: number; reason: string }
  | { type: "approval"; request: ApprovalRequest }
  | { type: "decision"; id: string; approved: boolean }
  | { type: "paused" }
  | { type: "resumed" }
  /** The last event of a run whose `result` resolves. */
  | { type: "end"; status: RunStatus; text: string }
  /** The last event of a run whose `result` rejects. */
  | { type: "error"; code: string; message: string };

export type AgentEvent = EventBody & {
  /** The number of the model request that this belongs to, from 1. It is 0 before the first. */
  step: number;
  /** In milliseconds since 1970. */
  time: number;
  /** The run's tokens so far. */
  usage: Usage;
};
