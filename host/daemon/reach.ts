import type { StartOptions } from "../options/index.js";
import { namedFolders, readComputer } from "../state/computers.js";

/**
 * Spells out the defaults of what a computer can reach. A restore brings back a snapshot's own mounts and network
 * where the start options set none, which would let a client widen what the flags allowed.
 */
export function withFixedReach(options: StartOptions): StartOptions {
  const { mounts = [], installNetwork = "open", registryAuth = false } = options;
  // That provider has the host's network, and refuses to promise less.
  const { network = providerOf(options) === "process" ? "open" : "none" } = options;
  return { ...options, mounts, network, installNetwork, registryAuth };
}

function providerOf({ provider = "auto", name }: StartOptions): string | undefined {
  if (provider !== "auto") return provider;
  const known = namedFolders().find((each) => each.name === name);
  return (known && readComputer(known.folder)?.provider) ?? process.env.SANDCALL_PROVIDER;
}
