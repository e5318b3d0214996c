import { getHeapStatistics } from "node:v8";
import { SandboxError } from "../common/errors.js";
import { formatBytes, MIB } from "../protocol/limits.js";
import { memoryLimitMb } from "./processes/cgroup.js";

/** Smaller payloads are let through unchecked, to keep warm calls fast. */
const CHECKED_BYTES = 16 * 1024;
/** What Node needs outside its heap and buffers. */
const OVERHEAD_BYTES = 32 * MIB;

/**
 * Returns an error if holding this payload too would take the server itself over the memory limit. The kernel would
 * kill every worker for it, and then the server.
 */
export function refusePayload(bytes: number): SandboxError | undefined {
  if (!memoryLimitMb || bytes < CHECKED_BYTES) return undefined;
  const { total_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  if (heap + buffers + bytes + OVERHEAD_BYTES < memoryLimitMb * MIB) return undefined;
  return new SandboxError(
    "OUT_OF_MEMORY",
    `A value of ${formatBytes(bytes)} does not fit in the computer's ${memoryLimitMb} MB beside those that it already ` +
      "holds. Send it with files.write, make fewer calls at once, or raise limits.memoryMb.",
  );
}
