import type { AsyncLocalStorage } from "node:async_hooks";
import * as v from "valibot";
import { functionOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import type { Client } from "../link/client.js";

/** One run of `computer.task`. */
export interface Task {
  readonly name: string;
  readonly client: Client;
  /** The task that it was started in, which may be another computer's. */
  readonly outer: Task | undefined;
  ended: boolean;
}

/** Created by the first task, because on Node 20 it slows down every promise in the process. */
let storage: AsyncLocalStorage<Task> | undefined;

const taskName = v.pipe(v.string("expected a name, as in task(name, fn)"), v.nonEmpty(), v.maxLength(10_000));

/** Starts a task, and runs `fn` in it, wrapped by `around`. */
export async function runTask<Result>(
  client: Client,
  name: string,
  fn: () => Result | PromiseLike<Result>,
  around: (client: Client, work: () => Promise<Result>) => Promise<Result>,
): Promise<Result> {
  validate(taskName, name, "task name");
  validate(functionOf(), fn, "task function");
  storage ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
  const task: Task = { name, client, outer: storage.getStore(), ended: false };
  try {
    return await storage.run(task, () => around(client, async () => fn()));
  } finally {
    task.ended = true;
  }
}

/** Returns the caller's innermost task on this computer. Ended tasks are skipped, since a timer can outlive its task. */
export function currentTask(client: Client, innermost = storage?.getStore()): Task | undefined {
  let task = innermost;
  while (task && (task.ended || task.client !== client)) task = task.outer;
  return task;
}

/** Binds callbacks to the caller's task. They are called from the link's socket, whose async context has no task. */
export function bindToCurrentTask<Fn extends (...args: never[]) => unknown>(functions: Fn[]): Fn[] {
  if (!storage) return functions;
  return functions.map((fn) => process.getBuiltinModule("node:async_hooks").AsyncLocalStorage.bind(fn));
}
