// Each vendor has a table that validates its model's actions and translates them into a `DesktopAction`.
import * as v from "valibot";
import { didYouMean } from "../../common/did-you-mean.js";
import { SandboxError } from "../../common/errors.js";
import { abortSignal } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { type DesktopAction, DIRECTIONS } from "../actions.js";
import type { Screen } from "./screen.js";

type Translator = (name: string, input: unknown, screen: Screen) => Promise<DesktopAction>;
/** By the vendor's name for each action. */
export type ActionTable = Record<string, Translator>;

const MAX_MISTAKE_LENGTH = 1000;

export const stepOptions = { thought: v.nullable(v.string()), signal: abortSignal };
export const number = v.pipe(v.number(), v.finite());
export const direction = v.picklist(DIRECTIONS);

/** A row of a table. Fields that `entries` does not name are ignored, because vendors add new ones. */
export function row<Entries extends v.ObjectEntries>(
  entries: Entries,
  toAction: (
    input: v.InferOutput<v.ObjectSchema<Entries, undefined>>,
    screen: Screen,
  ) => DesktopAction | Promise<DesktopAction>,
): Translator {
  const schema = v.object(entries, (issue) => (issue.path ? "it is missing" : "expected an object of arguments"));
  return async (name, input, screen) => toAction(validate(schema, input, name), screen);
}

/** Changes nothing on the desktop. Rejects with `INVALID_ARGUMENT` for an unknown action or bad input. */
export async function translate(
  table: ActionTable,
  name: unknown,
  input: unknown,
  screen: Screen,
): Promise<DesktopAction> {
  const translator = typeof name === "string" && Object.hasOwn(table, name) ? table[name] : undefined;
  if (typeof name === "string" && translator) return translator(name, input, screen);
  const names = Object.keys(table);
  const word = typeof name === "string" ? name.slice(0, 100) : "";
  const problem = word ? `Unknown action ${JSON.stringify(word)}.${didYouMean(word, names)}` : "No action was named.";
  throw new SandboxError("INVALID_ARGUMENT", `${problem} The actions are ${names.join(", ")}.`);
}

/** Returns what to tell the model. Rethrows a failure that the model cannot fix, such as a lost computer. */
export function mistakeIn(error: unknown): string {
  if (!(error instanceof SandboxError) || !["INVALID_ARGUMENT", "LIMIT_EXCEEDED"].includes(error.code)) throw error;
  const { message } = error;
  return message.length > MAX_MISTAKE_LENGTH ? `${[...message].slice(0, MAX_MISTAKE_LENGTH).join("")}…` : message;
}
