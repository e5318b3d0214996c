import { readFileSync, statSync } from "node:fs";
import * as v from "valibot";
import { decodeText, encodingProblem, utf16Kind } from "../../../common/decode-text.js";
import { messageOf, SandboxError } from "../../../common/errors.js";
import { MIB } from "../../../protocol/limits.js";
import { type Step, TRACE_VERSION, type Trace, traceLine } from "./format.js";

/** The file is read into one string, and V8 limits a string to about 512 MiB. */
const MAX_FILE_BYTES = 480 * MIB;
const MAX_LINES_LISTED = 10;

/** Reads a trace. Damaged lines are skipped and reported in `warnings`. */
export function readTrace(file: string): Trace {
  const bytes = readBytes(file);
  const lines = decodeText(bytes).split("\n");
  const trace: Trace = { steps: [], screenshots: {}, warnings: [] };
  // A killed task may end its file within a character, which the warning about the last line covers.
  const problem = encodingProblem(bytes.subarray(0, bytes.lastIndexOf("\n") + 1));
  if (problem && !utf16Kind(bytes)) trace.warnings.push(`The file ${problem}. Some characters are lost.`);
  const steps = new Map<number, Step>();
  const damaged: number[] = [];
  for (const [index, text] of lines.entries()) {
    if (!text.trim()) continue;
    const json = parseJson(text);
    if (json?.type === "trace" && typeof json.version === "number" && json.version > TRACE_VERSION) {
      throw new SandboxError(
        "INVALID_ARGUMENT",
        `${file} is in trace format ${json.version}, and this sandcall reads format ${TRACE_VERSION}. Upgrade sandcall.`,
      );
    }
    const { success, output: line } = v.safeParse(traceLine, json);
    if (!success) {
      if (!json && index === lines.length - 1) trace.warnings.push("The last line is cut off, and was left out.");
      else damaged.push(index + 1);
    } else if (line.type === "trace") {
      if (trace.header)
        throw new SandboxError(
          "INVALID_ARGUMENT",
          `${file} holds a second trace from line ${index + 1}. Give each its own file.`,
        );
      trace.header = line;
    } else if (line.type === "screenshot") trace.screenshots[line.id] = line.png;
    else if (line.type === "end") trace.end = line;
    else steps.set(line.step, line);
  }
  if (!trace.header && steps.size === 0) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `${file} is not a trace. Give the .jsonl file that computer.tracePath names.`,
    );
  }
  if (damaged.length > 0) trace.warnings.unshift(damageWarning(damaged));
  if (!trace.end) trace.warnings.push("The trace has no end: the task was killed, or is still running.");
  trace.steps = [...steps.values()].sort((a, b) => a.step - b.step);
  return trace;
}

function damageWarning(lines: number[]): string {
  if (lines.length === 1) return `Line ${lines[0]} is damaged, and was left out.`;
  const more = lines.length > MAX_LINES_LISTED ? ` and ${lines.length - MAX_LINES_LISTED} more` : "";
  return `Lines ${lines.slice(0, MAX_LINES_LISTED).join(", ")}${more} are damaged, and were left out.`;
}

function parseJson(text: string): { type?: unknown; version?: unknown } | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function readBytes(file: string): Buffer {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) throw new SandboxError("NOT_FOUND", `There is no file ${file}.`);
  if (stats.isDirectory()) throw new SandboxError("INVALID_ARGUMENT", `${file} is a folder. Name a .jsonl file in it.`);
  if (stats.size > MAX_FILE_BYTES) {
    throw new SandboxError(
      "LIMIT_EXCEEDED",
      `${file} is over ${MAX_FILE_BYTES / MIB} MiB. Keep its first lines, as with head.`,
    );
  }
  try {
    return readFileSync(file);
  } catch (error) {
    throw new SandboxError("UNAVAILABLE", `${file} cannot be read: ${messageOf(error)}`);
  }
}
