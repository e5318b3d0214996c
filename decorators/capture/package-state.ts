import { Unserializable } from "../../protocol/values/survey.js";
import { provenanceOf } from "./closure.js";
import { ownerOf } from "./instances.js";
import { knownValue } from "./known-values.js";

/**
 * Rewords the refusal of something inside `holder`, if a package made that. The user can change neither the package's
 * code nor its fields, so the advice that fits their own would not help.
 */
export function fromPackage(error: unknown, holder: object): unknown {
  if (!(error instanceof Unserializable) || error.code !== "NOT_SERIALIZABLE") return error;
  const maker = typeof holder === "function" ? holder : ownerOf(Object.getPrototypeOf(holder) ?? {});
  const provenance = maker && !knownValue(maker) ? provenanceOf(maker) : undefined;
  const isPackaged =
    provenance?.kind === "code"
      ? provenance.inPackage
      : provenance?.kind === "known" && provenance.shell.kind === "import";
  if (!isPackaged) return error;
  return new Unserializable(
    "was made by a package, and has state that cannot leave the host. Make it in the computer instead: " +
      "const get = perWorker(() => …), and get() where it is used.",
  );
}
