import { SandboxError } from "../../common/errors.js";
import { PROVIDER_NAMES, type ProviderName } from "../options/index.js";
import type { Provider } from "./provider.js";

const LOADERS: Record<ProviderName, () => Promise<Provider>> = {
  local: async () => (await import("./local/index.js")).localProvider,
  docker: async () => (await import("./docker/index.js")).dockerProvider,
  swarm: async () => (await import("./swarm/index.js")).swarmProvider,
  process: async () => (await import("./process.js")).processProvider,
};

export function loadProvider(name: ProviderName): Promise<Provider> {
  return LOADERS[name]();
}

/** Resolves "auto" for this machine. It returns "process" only if `SANDCALL_PROVIDER` names it. */
export async function autoProvider(): Promise<ProviderName> {
  const chosen = process.env.SANDCALL_PROVIDER;
  if (!chosen || chosen === "auto") return (await import("./docker/detect.js")).dockerOrLocal();
  const known = PROVIDER_NAMES.find((name) => name === chosen);
  if (known) return known;
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `SANDCALL_PROVIDER is "${chosen}". Use auto, ${PROVIDER_NAMES.join(", ")}.`,
  );
}
