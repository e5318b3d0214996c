import type { StartOptions } from "../options/index.js";
import { namedFolders, readComputer } from "../state/computers.js";

/**
 * Sets the defaults of the options that give access to the host and the network. Where these are left out, a restore
 * takes the snapshot's, which would let a client gain more access than the flags allowed.
 */
export function withAccessDefaults(options: StartOptions): StartOptions {
  const { mounts = [], installNetwork = "open", registryAuth = false } = options;
  // The "process" provider uses the host's network, and refuses any other policy.
  const { network = providerOf(options) === "process" ? "open" : "none" } = options;
  return { ...options, mounts, network, installNetwork, registryAuth };
}

function providerOf({ provider = "auto", name }: StartOptions): string | undefined {
  if (provider !== "auto") return provider;
  const known = namedFolders().find((each) => each.name === name);
  return (known && readComputer(known.folder)?.provider) ?? process.env.SANDCALL_PROVIDER;
}
