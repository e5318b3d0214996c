// How a Node worker's heap fits the computer's memory, and the errors for running out of either.
import { SandboxError } from "../../common/errors.js";
import { memoryLimitMb } from "../processes/cgroup.js";

/** Left outside a worker's heap: for the server, and for the rest of the worker. */
const HEADROOM_MB = 128;
const MIN_HEAP_MB = 32;
const heapMb =
  memoryLimitMb && Math.max(MIN_HEAP_MB, Math.floor(Math.min(memoryLimitMb * 0.85, memoryLimitMb - HEADROOM_MB)));

/**
 * Returns the flags that size the heap. By default Node takes only half of a large memory limit, and more than all of
 * a small one, so that the kernel kills it before it collects its garbage.
 */
export function heapFlags({ NODE_OPTIONS = "" }: Record<string, string>): string[] {
  return heapMb && !/--max[-_]old[-_]space[-_]size/.test(NODE_OPTIONS) ? [`--max-old-space-size=${heapMb}`] : [];
}

export function heapFullError(): SandboxError {
  return new SandboxError(
    "OUT_OF_MEMORY",
    `The function filled Node's heap. Use less memory, ${heapMb ? "raise limits.memoryMb, " : ""}or start the ` +
      'computer with env: { NODE_OPTIONS: "--max-old-space-size=<MB>" }.',
  );
}

/** `what` is a worker and the moment, such as "the Node worker during the call". */
export function oomKilledError(what: string): SandboxError {
  return new SandboxError(
    "OUT_OF_MEMORY",
    memoryLimitMb
      ? `The computer reached its memory limit of ${memoryLimitMb} MB, and the kernel killed ${what}. ` +
          "Use less memory, run fewer calls at once, or raise limits.memoryMb."
      : `The machine ran out of memory, and the kernel killed ${what}. Use less memory, or run fewer calls at once.`,
  );
}
