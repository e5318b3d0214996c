import * as v from "valibot";
import { count } from "../../protocol/messages.js";
import type { Command, RunRecord, Settings } from "./types.js";

const MAX_TEXT_LENGTH = 100_000;
export const RUN_ID = /^[0-9a-f-]{36}$/;

const text = v.pipe(v.string(), v.maxLength(MAX_TEXT_LENGTH, `at most ${MAX_TEXT_LENGTH} characters are allowed`));
const runId = v.pipe(v.string(), v.regex(RUN_ID, "expected a run's id"));

/** The address is stored, so it must not hold a secret. */
function hasNoSecret(address: string): boolean {
  if (!URL.canParse(address)) return true;
  const { username, password, search } = new URL(address);
  return !(username || password || search);
}

export const settingsSchema: v.GenericSchema<unknown, Settings> = v.object({
  model: text,
  baseURL: v.pipe(text, v.check(hasNoSecret, "it is remembered, so it cannot have a user, a password or a query")),
  toolVersion: text,
  instructions: text,
  maxSteps: count,
  snapshot: v.boolean(),
});

export const runSchema: v.GenericSchema<unknown, RunRecord> = v.object({
  id: runId,
  task: v.string(),
  model: v.string(),
  computerName: v.string(),
  startedAt: v.number(),
  status: v.optional(v.picklist(["done", "needs_user", "refused", "stuck", "over_budget", "aborted", "error"])),
  snapshotId: v.optional(v.string()),
  follows: v.optional(runId),
});

export const commandSchema: v.GenericSchema<unknown, Command> = v.variant("type", [
  v.object({
    type: v.literal("run"),
    task: v.pipe(text, v.regex(/\S/, "the task is empty")),
    settings: settingsSchema,
    apiKey: v.optional(v.string("expected the key, as text")),
    follows: v.optional(runId),
  }),
  v.object({ type: v.picklist(["pause", "resume", "stop"]) }),
  v.object({ type: v.literal("decide"), id: v.string(), approved: v.boolean() }),
  v.object({ type: v.picklist(["restore", "delete"]), runId }),
]);
