import type { Outcome, ToolDefinition } from "../models/model.js";

/** Anything that a model can call, other than the desktop. */
export interface Tool extends ToolDefinition {
  needsApproval?: boolean;
  /** Resolves to an error outcome for whatever the model could put right. Rejects if the run cannot go on. */
  run(input: unknown, signal: AbortSignal): Promise<Outcome>;
}
