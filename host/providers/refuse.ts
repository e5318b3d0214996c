import { SandboxError } from "../../common/errors.js";
import type { InstanceSpec } from "./provider.js";

/** Throws if `spec` asks for one of the options that `provider` cannot enforce. */
export function refuseOptions(
  provider: string,
  spec: InstanceSpec,
  options: ("image" | "limits" | "mounts" | "user" | "runtime" | "name")[],
): void {
  const asked = {
    image: spec.image !== undefined,
    limits: Object.values(spec.limits).some((limit) => limit !== undefined),
    mounts: spec.mounts.length > 0,
    name: spec.name !== undefined,
    user: spec.user !== undefined,
    runtime: spec.runtime !== undefined,
  };
  const option = options.find((name) => asked[name]);
  if (!option) return;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `The "${provider}" provider cannot enforce the option "${option}". Leave it out, or choose a provider that can.`,
  );
}
