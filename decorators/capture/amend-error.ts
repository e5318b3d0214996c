import { isBuiltin } from "node:module";
import type { RemoteErrorInfo } from "../../protocol/values/thrown.js";
import { inspecting, inspector } from "./inspector.js";
import { hostVersion, packageName } from "./packages.js";
import { fileOf } from "./script.js";
import type { Site } from "./site.js";
import { mapStack } from "./stacks.js";

const MAX_ERRORS = 100;
const MODULE_NOT_FOUND = new Set<unknown>(["MODULE_NOT_FOUND", "ERR_MODULE_NOT_FOUND"]);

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
    if (!MODULE_NOT_FOUND.has(remote.code)) return;
    // The guest is untrusted, so only packages that the function's own code imports are looked up on the host.
    for (const name of new Set([...imports, ...units.flatMap(({ site }) => site.imports)].map(packageName))) {
      const version = !isBuiltin(name) && units.map(({ fn }) => hostVersion(name, fileOfFunction(fn))).find(Boolean);
      if (!version) continue;
      // The guest's message suggests an npmInstall call. Pin the package in it to the host's version.
      const pin = (text: string): string => text.replace(`", ["${name}"])`, () => `", ["${name}@${version}"])`);
      Object.assign(remote, { message: pin(remote.message), stack: pin(remote.stack) });
    }
  });
}

function fileOfFunction(fn: object): string | undefined {
  const location = inspector()?.internalsOf(fn).location;
  const script = location && inspector()?.script(location.scriptId);
  return script && fileOf(script);
}
