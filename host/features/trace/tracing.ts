import type { Client } from "../../link/client.js";
import { currentTask, type Task } from "../task.js";
import type { Recorder } from "./recorder.js";

/** Decides which of a computer's tasks are traced, and into which file. It adds no hook until a task is traced. */
export class Tracing {
  readonly #client: Client;
  readonly #byDefault: boolean | string;
  readonly #recorders = new WeakMap<Task, Recorder>();
  #latest: Recorder | undefined;

  constructor(client: Client, byDefault: boolean | string) {
    this.#client = client;
    this.#byDefault = byDefault;
  }

  get path(): string | undefined {
    const task = currentTask(this.#client);
    return (task ? this.#recorders.get(task) : this.#latest)?.path;
  }

  /** Called inside the new task. An inner task inherits the outer task's trace, unless its own `trace` overrides it. */
  async around<Result>(trace: boolean | string | undefined, work: () => Promise<Result>): Promise<Result> {
    const task = currentTask(this.#client) as Task;
    const outer = task.outer && currentTask(this.#client, task.outer);
    const shared = outer && this.#recorders.get(outer);
    if (shared && (trace ?? true) === true) {
      this.#recorders.set(task, shared);
      return work();
    }
    const folder = trace === true ? this.#byDefault || true : (trace ?? (!outer && this.#byDefault));
    if (!folder) return work();
    const recorder = new (await import("./recorder.js")).Recorder(this.#client, task.name, folder);
    if (!this.#latest) this.#addHook();
    this.#latest = recorder;
    this.#recorders.set(task, recorder);
    return recorder.task(work).finally(() => {
      this.#latest = recorder;
    });
  }

  #addHook(): void {
    this.#client.addHook((action, work) => {
      const task = currentTask(this.#client);
      const recorder = task && this.#recorders.get(task);
      return recorder ? recorder.action(action, task.name, work) : work();
    });
  }
}
