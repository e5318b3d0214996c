import type { AsyncLocalStorage } from "node:async_hooks";
import * as v from "valibot";
import { functionOf } from "../../../common/schemas.js";
import { validate } from "../../../common/validate.js";

/** Created on first use, because on Node 20 it slows every promise in the process. */
let storage: AsyncLocalStorage<string> | undefined;

const thought = v.nullish(v.string("expected text, as in withThought(text, work)"));

/**
 * Runs `work`. A trace records `text` as the model's reason for each action in it. If `text` is empty, the thought of
 * an enclosing `withThought` applies.
 */
export function withThought<Result>(text: string | null | undefined, work: () => Result): Result {
  validate(thought, text, "thought");
  validate(functionOf(), work, "withThought function");
  if (!text) return work();
  storage ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
  return storage.run(text, work);
}

export function currentThought(): string | undefined {
  return storage?.getStore();
}
