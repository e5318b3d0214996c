// Reads the JSON that models write, which is often nearly right.
import { jsonrepair } from "jsonrepair";
import type { Call } from "./model.js";

export type Fields = Record<string, unknown>;

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Finds the outermost objects in a text. One that never closes is not completed, since it could type half of a text. */
export function objectsIn(text: string): { found: Fields[]; prose: string; broken: boolean } {
  const found: Fields[] = [];
  let prose = "";
  let broken = false;
  for (let at = 0; at < text.length; ) {
    const offset = text.slice(at).search(/\{\s*(["'“}]|\w+\s*:)/);
    if (offset < 0) return { found, prose: prose + text.slice(at), broken };
    prose += text.slice(at, at + offset);
    const end = endOfObject(text, at + offset);
    if (end < 0) return { found, prose, broken: true };
    const value = parse(text.slice(at + offset, end));
    if (isFields(value)) found.push(value);
    else broken = true;
    at = end;
  }
  return { found, prose, broken };
}

/** Returns undefined if the arguments cannot be read. Some servers send them as an object, and some encode them twice. */
export function argumentsOf(written: unknown): Fields | undefined {
  if (typeof written !== "string") return isFields(written) ? written : written == null ? {} : undefined;
  if (written.trim() === "") return {};
  const { found, broken } = objectsIn(written.startsWith('"') ? String(parse(written)) : written);
  return broken ? undefined : found[0];
}

export function toolCall(name: string, written: unknown): Call {
  const input = argumentsOf(written);
  if (input) return { kind: "tool", name, input };
  return {
    kind: "unreadable",
    name,
    input: written,
    problem: "The arguments are not a whole JSON object. Send them again.",
  };
}

function endOfObject(text: string, start: number): number {
  let depth = 0;
  let quote: string | undefined;
  for (let at = start; at < text.length; at++) {
    const letter = text[at];
    if (quote) {
      if (letter === "\\") at++;
      else if (letter === quote) quote = undefined;
    } else if (letter === '"' || letter === "'") quote = letter;
    else if (letter === "{") depth++;
    else if (letter === "}" && --depth === 0) return at + 1;
  }
  return -1;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    try {
      return JSON.parse(jsonrepair(text));
    } catch {
      return undefined;
    }
  }
}
