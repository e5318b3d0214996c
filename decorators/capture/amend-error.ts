import { isBuiltin } from "node:module";
import type { RemoteErrorInfo } from "../../protocol/values/thrown.js";
import { inspecting, inspector } from "./inspector.js";
import { hostVersion, packageName } from "./packages.js";
import { fileOf } from "./script.js";
import type { Site } from "./site.js";
import { mapStack } from "./stacks.js";

const MAX_ERRORS = 100;

/** Adds what only the host knows: the user's files and lines, and which version of a missing package it has. */
export function amendError(
  remote: RemoteErrorInfo,
  units: { site: Site; fn: object }[],
  imports: Iterable<string>,
): void {
  inspecting(() => {
    const errors = new Set<unknown>([remote]);
    for (const error of errors as Set<Partial<RemoteErrorInfo> | null | undefined>) {
      if (typeof error?.stack !== "string" || errors.size > MAX_ERRORS) continue;
      error.stack = mapStack(error.stack, units);
      for (const inner of [error.cause, ...(Array.isArray(error.errors) ? error.errors.slice(0, 20) : [])])
        errors.add(inner);
    }
    // The guest names the package, but only one that this function's own code imports is looked up.
    for (const name of new Set([...imports, ...units.flatMap(({ site }) => site.imports)].map(packageName))) {
      const cure = `", ["${name}"])`;
      if (isBuiltin(name) || !remote.message.endsWith(cure)) continue;
      const version = units.map(({ fn }) => hostVersion(name, fileOfFunction(fn))).find(Boolean);
      if (!version) return;
      const exact = (text: string): string => text.replace(cure, () => `", ["${name}@${version}"])`);
      Object.assign(remote, { message: exact(remote.message), stack: exact(remote.stack) });
    }
  });
}

function fileOfFunction(fn: object): string | undefined {
  const location = inspector()?.internalsOf(fn).location;
  const script = location && inspector()?.script(location.scriptId);
  return script && fileOf(script);
}
