import { isUtf8 } from "node:buffer";
import path from "node:path";
import * as v from "valibot";
import { messageOf, SandboxError } from "../../../common/errors.js";
import { desktopActions } from "../../../protocol/desktop/actions.js";
import { describeElement } from "../../../protocol/desktop/elements.js";
import { MIB } from "../../../protocol/limits.js";
import { joined } from "../../../protocol/link/frames.js";
import type { Reply } from "../../../protocol/link/peer.js";
import type { Action, Client } from "../../link/client.js";
import { RemoteError } from "../../link/errors.js";
import { stateFolder } from "../../state/folder.js";
import { Camera } from "./camera.js";
import { TraceFile } from "./file.js";
import { type Line, TRACE_VERSION } from "./format.js";
import { recordable, truncate } from "./recordable.js";
import { currentThought } from "./thought.js";

const POINTER_ACTIONS = ["desktop.click", "desktop.mouseDown", "desktop.mouseUp", "desktop.scroll"];

type Ending = Pick<Line<"step">, "durationMs" | "outcome" | "error">;

/** Writes the trace of one task. */
export class Recorder {
  readonly #client: Client;
  readonly #taskName: string;
  readonly #file: TraceFile;
  readonly #camera: Camera;
  readonly #started = performance.now();
  #steps = 0;

  constructor(client: Client, taskName: string, folder: true | string) {
    this.#client = client;
    this.#taskName = taskName;
    this.#file = new TraceFile(folder === true ? path.join(stateFolder(), "traces") : folder, taskName);
    this.#camera = new Camera(client, this.#file);
  }

  get path(): string | undefined {
    return this.#file.path;
  }

  async task<Result>(work: () => Promise<Result>): Promise<Result> {
    const { id, name, provider } = this.#client.backend;
    this.#file.write({
      type: "trace",
      version: TRACE_VERSION,
      task: this.#taskName,
      startedAt: new Date().toISOString(),
      computer: { id, name, provider },
    });
    try {
      await this.#camera.screenshot(0);
      const result = await work();
      this.#file.write({ type: "end", ...succeeded(this.#started) });
      return result;
    } catch (error) {
      this.#file.write({ type: "end", ...failed(this.#started, error) });
      throw error;
    } finally {
      this.#file.close();
    }
  }

  /** Waits for the screenshot before it returns. Otherwise the screenshot could show the caller's next action too. */
  async action<Result>({ kind, inputs }: Action, taskName: string, work: () => Promise<Result>): Promise<Result> {
    if (!this.#file.isOpen) return work();
    const thought = currentThought();
    const beginning = {
      step: ++this.#steps,
      kind,
      atMs: msSince(this.#started),
      inputs: recordable(inputs()),
      thought: thought && truncate(thought),
      task: taskName === this.#taskName ? undefined : taskName,
    };
    this.#file.write({ type: "begin", ...beginning });
    const began = performance.now();
    const finish = async (ending: Ending, result?: unknown): Promise<void> => {
      const { x, element } = (POINTER_ACTIONS.includes(kind) ? beginning.inputs : {}) as {
        x?: number;
        element?: object;
      };
      // A refused click on an element happened nowhere, so it gets no mark.
      const hasNoCoordinates = POINTER_ACTIONS.includes(kind) && x === undefined && !(element && ending.error);
      const [screenshot, pointer] =
        ending.error?.code === "DISCONNECTED"
          ? []
          : await Promise.all([
              this.#camera.screenshot(beginning.step),
              hasNoCoordinates ? this.#camera.pointer() : undefined,
            ]);
      this.#file.write({ type: "step", ...beginning, ...ending, result, screenshot, pointer });
    };
    try {
      const result = await work();
      await finish(succeeded(began), recordable(resultAsReturned(kind, result)));
      return result;
    } catch (error) {
      await finish(failed(began, error));
      throw error;
    }
  }
}

/** Returns what the caller gets. The hooks see a text file as bytes, and a desktop action as the guest's raw reply. */
function resultAsReturned(kind: string, result: unknown): unknown {
  if (kind === "files.read" && Buffer.isBuffer(result) && result.length <= MIB && !result.includes(0) && isUtf8(result))
    return result.toString();
  if (!kind.startsWith("desktop.")) return result;
  const { value, payload } = result as Reply<unknown>;
  if (kind === "desktop.screenshot") return joined(payload);
  if (kind === "desktop.elements") return summaryOf(value);
  return kind === "desktop.readClipboard" ? joined(payload).toString() : value;
}

/** As one line each, several times as many elements fit in a step. A malformed reply is kept as it is. */
function summaryOf(reply: unknown): unknown {
  const { success, output } = v.safeParse(desktopActions.elements.result, reply);
  return success ? { elements: output.elements.map(describeElement).join("\n"), warnings: output.warnings } : reply;
}

function msSince(time: number): number {
  return Math.round((performance.now() - time) * 10) / 10;
}

function succeeded(began: number): Ending {
  return { durationMs: msSince(began), outcome: "ok" };
}

function failed(began: number, thrown: unknown): Ending {
  const message = thrown instanceof Error ? messageOf(thrown) : JSON.stringify(recordable(thrown));
  const error = {
    code: thrown instanceof SandboxError ? thrown.code : undefined,
    message: truncate(String(message)),
    stack: thrown instanceof RemoteError ? truncate(thrown.remote.stack) : undefined,
  };
  return { durationMs: msSince(began), outcome: "error", error };
}
