// What the vendors' tables of actions share: checking a model's input, and telling its mistakes from other failures.
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { didYouMean } from "../../common/did-you-mean.js";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { abortSignal } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import type { DesktopApi } from "../../protocol/desktop/api.js";
import type { Screen } from "./screen.js";

export interface Context {
  screen: Screen;
  desktop: DesktopApi;
  signal: AbortSignal | undefined;
}

export type Action<Result> = (name: string, input: unknown, context: Context) => Promise<Result>;

const MAX_MISTAKE_LENGTH = 1000;
const STEPS = { up: { dy: -1 }, down: { dy: 1 }, left: { dx: -1 }, right: { dx: 1 } };

export const stepOptions = { thought: v.nullable(v.string()), signal: abortSignal };
export const number = v.pipe(v.number(), v.finite());
export const direction = v.picklist(["up", "down", "left", "right"]);

/** Fields that `entries` does not name are ignored, as vendors add them. */
export function action<Entries extends v.ObjectEntries, Result>(
  entries: Entries,
  run: (input: v.InferOutput<v.ObjectSchema<Entries, undefined>>, context: Context) => Promise<Result>,
): Action<Result> {
  const schema = v.object(entries, (issue) => (issue.path ? "it is missing" : "expected an object of arguments"));
  return async (name, input, context) => run(validate(schema, input, name), context);
}

export async function perform<Result>(
  actions: Record<string, Action<Result>>,
  name: unknown,
  input: unknown,
  screen: Screen,
  signal: AbortSignal | undefined,
): Promise<Result> {
  const run = typeof name === "string" && Object.hasOwn(actions, name) ? actions[name] : undefined;
  if (typeof name !== "string" || !run) {
    const names = Object.keys(actions);
    const word = typeof name === "string" ? name.slice(0, 100) : "";
    const problem = word ? `Unknown action ${JSON.stringify(word)}.${didYouMean(word, names)}` : "No action was named.";
    throw new SandboxError("INVALID_ARGUMENT", `${problem} The actions are ${names.join(", ")}.`);
  }
  screen.stirred ||= !["screenshot", "zoom", "cursor_position"].includes(name);
  return run(name, input, { screen, desktop: screen.desktop, signal });
}

/** What to tell the model. A failure that it cannot mend, such as a lost computer, is thrown again. */
export function mistakeIn(error: unknown): string {
  if (!(error instanceof SandboxError) || !["INVALID_ARGUMENT", "LIMIT_EXCEEDED"].includes(error.code)) throw error;
  const { message } = error;
  return message.length > MAX_MISTAKE_LENGTH ? `${[...message].slice(0, MAX_MISTAKE_LENGTH).join("")}…` : message;
}

export function wheel(towards: keyof typeof STEPS, notches: number): { dx: number; dy: number } {
  const { dx, dy } = { dx: 0, dy: 0, ...STEPS[towards] };
  return { dx: dx * notches, dy: dy * notches };
}

export async function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  await sleep(ms, undefined, { signal }).catch((error: unknown) => Promise.reject(toSandboxError(error)));
}
