import { errnoOf, messageOf } from "../../common/errors.js";
import type { Generation } from "./generation.js";
import { normalisePipName } from "./inventory.js";
import { packagesToReinstall } from "./python-change.js";
import { parseRequirement, type Requirement } from "./requirements.js";

/**
 * Installs what a change of Python took away, except what `requirements` names anew, and returns what it installed.
 * A failure is only reported, unless nothing else was asked for: one old pin must not block every later install.
 */
export async function reinstall(
  generation: Generation,
  { requirements, home, onLine }: { requirements: Requirement[]; home: string; onLine(line: string): void },
  install: (requirements: Requirement[]) => Promise<void>,
): Promise<Requirement[]> {
  const named = requirements.map(({ name = "" }) => normalisePipName(name));
  const lost = Object.entries(packagesToReinstall(generation)).filter(([name]) => !named.includes(name));
  if (lost.length === 0) return [];
  onLine(`Python's version has changed. Installing again: ${lost.map(([name]) => name).join(", ")}`);
  try {
    const all = lost.map(([, text]) => parseRequirement("pip", text, home));
    // One run of pip takes hashes for every requirement or for none.
    for (const hashed of [true, false]) {
      const group = all.filter(({ hashes }) => Boolean(hashes) === hashed);
      if (group.length > 0) await install(group);
    }
    return all;
  } catch (error) {
    if (requirements.length === 0 || !["INSTALL_FAILED", "INVALID_ARGUMENT"].includes(errnoOf(error) ?? ""))
      throw error;
    onLine(`They are still missing, and the next install will try again. ${messageOf(error).split("\n")[0]}`);
    return [];
  }
}
