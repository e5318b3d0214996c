// Turns a trace's steps into text and elements. Everything from the trace goes into text nodes.
import type { Line, Step } from "../../host/features/trace/format.js";
import { element } from "../dom.js";

const MAX_ONE_LINE = 60;
const MAX_SUMMARY = 100;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return value !== null && typeof value === "object" && !Array.isArray(value);
}

/** Returns the step if it finished, since only then does it have a result, a duration or a screenshot. */
export function finished(step: Step | undefined): Line<"step"> | undefined {
  return step?.type === "step" ? step : undefined;
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function outcomeText(outcome: "ok" | "error" | undefined): string {
  return outcome ? { ok: "Succeeded", error: "Failed" }[outcome] : "Unfinished";
}

function asText(value: unknown, indent?: number): string {
  return typeof value === "string" ? value : JSON.stringify(value, null, indent);
}

/** A command's exit code, unless it is zero. A function may return any object, so a call has none. */
function exitCode(step: Step): string | undefined {
  const result = finished(step)?.result;
  return step.kind !== "call" && isRecord(result) && result.exitCode ? asText(result.exitCode) : undefined;
}

export function isFailure(step: Step): boolean {
  return finished(step)?.outcome === "error" || exitCode(step) !== undefined;
}

/** The step's button in the list. */
export function row(step: Step): HTMLElement {
  const inputs = Object.values(isRecord(step.inputs) ? step.inputs : {});
  const summary = inputs.map((value) => asText(value)).join(", ");
  return element(
    "button",
    "",
    element("strong", isFailure(step) ? "error" : "", `${step.step}. ${step.kind}${isFailure(step) ? " ✕" : ""}`),
    element("small", "", step.type === "step" ? duration(step.durationMs) : "unfinished"),
    element("small", "", summary.slice(0, MAX_SUMMARY)),
  );
}

export function status(step: Step): HTMLElement[] {
  const outcome = finished(step)?.outcome;
  const code = exitCode(step);
  const took = step.type === "step" ? ` in ${duration(step.durationMs)}` : "";
  return [
    element("span", isFailure(step) ? "error" : (outcome ?? ""), code ? `Exited with ${code}` : outcomeText(outcome)),
    element("small", "", `${took} · began at ${duration(step.atMs)}`),
  ];
}

export function details(step: Step): HTMLElement[] {
  const { error, result, outcome } = finished(step) ?? {};
  return [
    ...(step.thought ? [element("h3", "", "Thought"), element("blockquote", "", step.thought)] : []),
    ...(error ? [element("h3", "", error.code ?? "Error"), element("pre", "error", error.message)] : []),
    ...section("Inner task", step.task),
    ...section("Inputs", step.inputs),
    ...section("Result", result ?? undefined),
    ...section("Stack in the guest", error?.stack || undefined),
    ...(outcome ? [] : [element("p", "", "The trace does not say how this action ended.")]),
  ];
}

/** An object is shown field by field, so that code and output keep their line breaks. */
function section(title: string, value: unknown): HTMLElement[] {
  if (value === undefined) return [];
  if (!isRecord(value)) return [element("h3", "", title), block(value)];
  const fields = Object.entries(value).flatMap(([name, field]) => [
    element("dt", "", name),
    element("dd", "", block(field)),
  ]);
  return fields.length === 0 ? [] : [element("h3", "", title), element("dl", "", ...fields)];
}

function block(value: unknown): HTMLElement {
  const line = asText(value);
  return element("pre", "", line.length > MAX_ONE_LINE ? asText(value, 2) : line || '""');
}
