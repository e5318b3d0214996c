import { Engine } from "../host/providers/docker/engine.js";
import { sandboxRuntime, traitsOf } from "../host/providers/docker/traits.js";

/** Names the engine, and then on a line each what it cannot do. */
export async function describeEngine(): Promise<string> {
  const engine = await Engine.open();
  const traits = await traitsOf(engine);
  const { product, version, rootless, unenforced, limitsSwap, defaultRuntime, runtimes } = traits;
  const lines = [`${rootless ? "rootless " : ""}${product} ${version} answers at ${engine.endpoint.address}`];
  if (unenforced.length > 0) {
    const limits = unenforced.map((limit) => `limits.${limit}`).join(", ");
    lines.push(`It cannot enforce ${limits}: a value is refused, and no default applies.`);
  }
  if (!limitsSwap && !unenforced.includes("memoryMb")) lines.push("It cannot limit swap, so memoryMb caps only RAM.");
  if (product === "Podman") lines.push(`It runs every computer under ${defaultRuntime}: another runtime is refused.`);
  // Podman lists every runtime that it has heard of, installed or not.
  for (const name of product === "Podman" ? [defaultRuntime] : Object.keys(runtimes)) {
    if (!sandboxRuntime(traits, name) || !/runsc|gvisor/.test(`${name} ${runtimes[name]}`)) continue;
    lines.push(
      `Under "${name}" (gVisor${name === defaultRuntime ? ", the default" : ""}), a memory or process limit ends the ` +
        "whole computer, and names and snapshots need --overlay2=none. Read-only mounts need --directfs=false, where it has that flag.",
    );
  }
  return lines.join("\n");
}
