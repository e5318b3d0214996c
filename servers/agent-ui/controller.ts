// Runs one task at a time for the page. All state is here, so that a page can be reloaded or opened twice.
import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { Agent, type AgentEvent, type AgentOptions, type AgentRun } from "../../agents/index.js";
import { MODEL_KINDS } from "../../agents/models/kinds.js";
import { messageOf, SandboxError, toSandboxError } from "../../common/errors.js";
import type { Computer } from "../../host/index.js";
import type { Store } from "./store.js";
import type { Command, Entry, RunRecord, Settings, State, Update } from "./types.js";

/** What applies to every run, and is not in the page's form. */
export interface FixedOptions extends Pick<AgentOptions, "envName" | "maxTokens" | "timeoutMs"> {
  trace?: boolean;
}

const NO_USAGE = { inputTokens: 0, cachedInputTokens: 0, outputTokens: 0, totalTokens: 0 };
const SNAPSHOT_NOTE_LENGTH = 200;

export class Controller extends EventEmitter<{ update: [Update] }> {
  readonly state: State;
  readonly #computer: Computer;
  readonly #store: Store;
  readonly #options: FixedOptions;
  #agent: Agent | undefined;
  #run: AgentRun | undefined;
  #stop = new AbortController();
  #decide = (_approved: boolean): void => {};
  /** The pieces of the reply that the model is still writing. They are not stored. */
  #deltas: Entry[] = [];
  #work: Promise<unknown> = Promise.resolve();

  constructor(computer: Computer, store: Store, options: FixedOptions, known: Pick<State, "settings" | "hasDesktop">) {
    super();
    this.#computer = computer;
    this.#store = store;
    this.#options = options;
    const computerName = computer.name ?? computer.id;
    this.state = { ...known, computerName, kinds: MODEL_KINDS, runs: [], snapshots: [], phase: "idle" };
    this.state.runs = store.readRuns((error) => this.#set({ warning: `A run is not listed. ${messageOf(error)}` }));
  }

  historyOf(runId: string): Entry[] {
    if (!this.state.runs.some(({ id }) => id === runId)) return [];
    return [...this.#store.readEntries(runId), ...(runId === this.state.activeId ? this.#deltas : [])];
  }

  async listSnapshots(): Promise<void> {
    const snapshots = await this.#computer.snapshots.list().catch(() => []);
    this.#set({ snapshots: snapshots.filter(({ error }) => !error).map(({ id }) => id) });
  }

  /** Steering a run that has just ended does nothing, since the page cannot have known. */
  async handle(command: Command): Promise<{ runId?: string }> {
    const { phase, approval, activeId, runs } = this.state;
    switch (command.type) {
      case "run":
        return { runId: this.#start(command) };
      case "pause":
        if (phase !== "running") break;
        this.#set({ phase: "pausing" });
        await this.#run?.pause();
        if (this.state.phase === "pausing") this.#set({ phase: "paused" });
        break;
      case "resume":
        if (phase !== "paused" && phase !== "pausing") break;
        this.#set({ phase: "running" });
        this.#run?.resume();
        break;
      case "stop":
        if (activeId) this.#set({ phase: "stopping" });
        this.#stop.abort();
        break;
      case "decide":
        if (approval?.id !== command.id) throw new SandboxError("NOT_FOUND", "That request is no longer open.");
        this.#set({ approval: undefined });
        this.#decide(command.approved);
        break;
      case "restore":
        this.#requireIdle();
        await this.#restore(runs.find(({ id }) => id === command.runId)?.snapshotId);
        break;
      case "delete":
        if (command.runId === activeId) this.#requireIdle();
        if (runs.some(({ id }) => id === command.runId)) this.#store.deleteRun(command.runId);
        this.#set({ runs: runs.filter(({ id }) => id !== command.runId) });
    }
    return {};
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#work;
    await this.#agent?.close().catch(() => {});
  }

  #start({ task, settings, apiKey, follows }: Extract<Command, { type: "run" }>): string {
    this.#requireIdle();
    const { continuableId, computerName, runs } = this.state;
    if (follows && (follows !== continuableId || !isDeepStrictEqual(settings, this.state.settings)))
      throw new SandboxError("NOT_FOUND", "That conversation cannot be continued. Start a new task.");
    const agent = (follows && this.#agent) || this.#newAgent(settings, apiKey);
    const run = { id: randomUUID(), task, model: settings.model, computerName, startedAt: Date.now(), follows };
    this.#store.writeSettings(settings);
    this.#store.writeRun(run);
    const kept = this.#store.prune([run, ...runs]);
    if (agent !== this.#agent) this.#agent?.close().catch(() => {});
    this.#agent = agent;
    this.#stop = new AbortController();
    this.#set({
      settings,
      runs: kept,
      phase: "starting",
      activeId: run.id,
      continuableId: undefined,
      warning: undefined,
    });
    this.#work = this.#perform(agent, run, settings.snapshot);
    return run.id;
  }

  #newAgent({ model, baseURL, toolVersion, instructions, maxSteps }: Settings, apiKey: string | undefined): Agent {
    const { trace: _, ...fixed } = this.#options;
    return new Agent({
      ...{ ...fixed, computer: this.#computer, model, baseURL, apiKey, instructions, maxSteps },
      toolVersion: toolVersion || undefined,
      approve: (approval) =>
        new Promise((resolve) => {
          this.#decide = resolve;
          this.#set({ approval });
        }),
    });
  }

  async #perform(agent: Agent, record: RunRecord, snapshot: boolean): Promise<void> {
    const { signal } = this.#stop;
    try {
      if (snapshot) await this.#takeSnapshot(record);
      this.#run = agent.run(record.task, { signal, trace: this.#options.trace });
      if (!signal.aborted) this.#set({ phase: "running" });
      for await (const event of this.#run) this.#report(record, event);
    } catch (error) {
      const { code, message } = toSandboxError(error);
      const stamp = { step: 0, time: Date.now(), usage: NO_USAGE };
      if (!record.status) this.#report(record, { type: "error", code, message, ...stamp });
    }
    await this.#run?.result.catch(() => {});
    this.#run = undefined;
    const continuableId = record.status === "error" ? undefined : record.id;
    this.#set({ phase: "idle", activeId: undefined, approval: undefined, continuableId });
  }

  /** A run that cannot be undone as was asked is not started. */
  async #takeSnapshot(record: RunRecord): Promise<void> {
    try {
      const description = `Before: ${record.task.slice(0, SNAPSHOT_NOTE_LENGTH)}`;
      record.snapshotId = (await this.#computer.snapshots.create({ description })).id;
    } catch (error) {
      const { code, message } = toSandboxError(error);
      const advice = 'To run without one, turn off "Take a snapshot before each run".';
      throw new SandboxError(code, `The snapshot was not taken, so the run did not start. ${message} ${advice}`);
    }
    this.#save(record);
    await this.listSnapshots();
  }

  #report(record: RunRecord, event: AgentEvent): void {
    const entry = event.type === "delta" ? event : this.#store.append(record.id, event, this.#notSaved);
    if (entry.type === "delta") this.#deltas.push(entry);
    else if (["usage", "retry", "end", "error"].includes(entry.type)) this.#deltas = [];
    this.emit("update", { type: "entry", runId: record.id, entry });
    if (event.type !== "end" && event.type !== "error") return;
    record.status = event.type === "end" ? event.status : "error";
    this.#save(record);
  }

  #save(record: RunRecord): void {
    try {
      this.#store.writeRun(record);
    } catch (error) {
      this.#notSaved(error);
    }
  }

  readonly #notSaved = (error: unknown): void =>
    this.#set({ warning: `Part of this run was not saved: ${messageOf(error)}` });

  async #restore(snapshotId: string | undefined): Promise<void> {
    if (!snapshotId || !this.state.snapshots.includes(snapshotId))
      throw new SandboxError("NOT_FOUND", "This computer has no snapshot from before that run.");
    this.#set({ phase: "restoring" });
    const restoring = this.#computer.snapshots.restore(snapshotId);
    this.#work = restoring.catch(() => {});
    try {
      await restoring;
      // The model remembers work that is now undone.
      this.#set({ continuableId: undefined });
    } finally {
      await this.listSnapshots();
      this.#set({ phase: "idle" });
    }
  }

  #requireIdle(): void {
    if (this.state.phase === "idle") return;
    const advice = this.state.activeId ? "A run is under way. Stop it first." : "Wait for the restore to finish.";
    throw new SandboxError("INVALID_ARGUMENT", advice);
  }

  #set(changes: Partial<State>): void {
    this.emit("update", { type: "state", state: Object.assign(this.state, changes) });
  }
}
