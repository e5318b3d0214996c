import type { RemoteErrorInfo } from "../../protocol/values/thrown.js";
import { inspecting } from "./inspector.js";
import type { Site } from "./site.js";
import { mapStack } from "./stacks.js";

const MAX_ERRORS = 100;

/** Adds what only the host knows: the user's files and lines. */
export function amendError(remote: RemoteErrorInfo, units: { site: Site; fn: object }[]): void {
  inspecting(() => {
    const errors = new Set<unknown>([remote]);
    for (const error of errors as Set<Partial<RemoteErrorInfo> | null | undefined>) {
      if (typeof error?.stack !== "string" || errors.size > MAX_ERRORS) continue;
      error.stack = mapStack(error.stack, units);
      for (const inner of [error.cause, ...(Array.isArray(error.errors) ? error.errors.slice(0, 20) : [])])
        errors.add(inner);
    }
  });
}
