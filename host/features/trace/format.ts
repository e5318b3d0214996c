// The lines of a trace file. docs/traces.md describes them.
import * as v from "valibot";

export const TRACE_VERSION = 1;

const text = v.optional(v.string());
const ordinal = v.pipe(v.number(), v.safeInteger(), v.minValue(1));
const ending = {
  durationMs: v.number(),
  outcome: v.picklist(["ok", "error"]),
  error: v.optional(v.object({ code: text, message: v.string(), stack: text })),
};
const beginning = {
  step: ordinal,
  kind: v.string(),
  /** Milliseconds since the task began. */
  atMs: v.number(),
  inputs: v.unknown(),
  thought: text,
  /** The inner task that it was in, if any. */
  task: text,
};

export const traceLine = v.variant("type", [
  v.object({
    type: v.literal("trace"),
    version: v.literal(TRACE_VERSION),
    task: v.string(),
    startedAt: v.string(),
    computer: v.object({ id: v.string(), name: text, provider: v.string() }),
  }),
  /** Id 0 is the screen as the task began. */
  v.object({ type: v.literal("screenshot"), id: v.number(), png: v.string() }),
  v.object({ type: v.literal("begin"), ...beginning }),
  v.object({
    type: v.literal("step"),
    ...beginning,
    ...ending,
    result: v.optional(v.unknown()),
    screenshot: v.optional(v.number()),
    /** The pointer's position, for a pointer action without coordinates. */
    pointer: v.optional(v.object({ x: v.number(), y: v.number() })),
  }),
  v.object({ type: v.literal("end"), ...ending }),
]);

export type TraceLine = v.InferOutput<typeof traceLine>;
export type Line<Type extends TraceLine["type"]> = Extract<TraceLine, { type: Type }>;

/** A step that never finished has only its "begin" line. */
export type Step = Line<"begin"> | Line<"step">;

/** A whole trace, as it is read from its file and given to the page. */
export interface Trace {
  header?: Line<"trace">;
  /** In the order in which they began. */
  steps: Step[];
  /** PNGs in base64, by id. */
  screenshots: Record<number, string>;
  end?: Line<"end">;
  /** What is missing or damaged, for a person to read. */
  warnings: string[];
}
