import { SandboxError } from "../../../common/errors.js";
import { findPrograms } from "../../../common/which.js";
import { SYSTEM_PATH } from "../programs.js";

/**
 * A launcher's tools come from the system folders alone: under `npm run`, any dependency can add to the host's PATH.
 */
export function findTool(name: string): string | undefined {
  return findPrograms(name, SYSTEM_PATH)[0];
}

export function requireTools(names: string[]): void {
  const absent = names.filter((name) => !findTool(name));
  if (absent.length > 0) throw new SandboxError("UNAVAILABLE", `not installed: ${absent.join(", ")}`);
}
