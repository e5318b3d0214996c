import type { ToolAnnotations } from "@modelcontextprotocol/server";
import * as z from "zod";
import type { Computer } from "../../host/index.js";
import type { Reply } from "./reply.js";

/** One call of a tool. What the tool adds to `reply` reaches the model even if the tool then throws. */
export interface ToolCall {
  computer: Computer;
  reply: Reply;
  signal: AbortSignal;
  progress(message: string): void;
  /** Why the desktop failed to start, if it did. */
  desktopFailure?: string;
}

export interface Tool {
  name: string;
  description: string;
  inputSchema: z.ZodObject;
  annotations?: ToolAnnotations;
  run(input: never, call: ToolCall): Promise<void>;
}

export const READ_ONLY: ToolAnnotations = { readOnlyHint: true };

/** An argument that `input` does not name is refused, never ignored. */
export function tool<Shape extends z.ZodRawShape>(
  name: string,
  { input, ...rest }: Pick<Tool, "description" | "annotations"> & { input: Shape },
  run: (input: z.output<z.ZodObject<Shape>>, call: ToolCall) => Promise<void>,
): Tool {
  return { name, ...rest, inputSchema: z.strictObject(input), run };
}
