import { homedir } from "node:os";
import path from "node:path";
import { Child } from "../processes/child.js";
import { heapFlags } from "./memory.js";

const KEEP_MS = 10_000;

export function nodeWorkerCommand(variables: Record<string, string>): string[] {
  return [process.execPath, ...heapFlags(variables), path.join(__dirname, "worker.cjs")];
}

/**
 * A Node worker that starts along with the server, for the first call. If it stays unused, it is killed to free memory.
 */
export class SpareWorker {
  #child: Promise<Child | undefined> | undefined;

  constructor() {
    // Threads take their preloads from the options that their process started with.
    const NODE_OPTIONS = `--require ${JSON.stringify(path.join(__dirname, "preload.cjs"))}`;
    const variables = { ...(process.env as Record<string, string>), NODE_OPTIONS };
    // A failure is ignored here: the first call then starts its own worker, and reports the error.
    this.#child = Child.start(nodeWorkerCommand(variables), { variables, cwd: homedir(), control: true }).catch(
      () => undefined,
    );
    setTimeout(() => void this.discard(), KEEP_MS).unref();
  }

  async take(): Promise<Child | undefined> {
    const starting = this.#child;
    this.#child = undefined;
    const child = await starting;
    return child?.process.exitCode === null && child.process.signalCode === null ? child : undefined;
  }

  async discard(): Promise<void> {
    const child = await this.take();
    child?.process.kill("SIGKILL");
    await child?.exited;
  }
}
