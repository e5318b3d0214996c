import { existsSync } from "node:fs";
import { findEndpoint } from "./endpoint.js";

const PING_TIMEOUT_MS = 5000;

/** Returns "docker" if an engine answers. Off Linux it always does, since "local" cannot work there. */
export async function dockerOrLocal(): Promise<"docker" | "local"> {
  if (process.platform !== "linux") return "docker";
  try {
    const endpoint = findEndpoint();
    if (endpoint.address.startsWith("unix:///") && !existsSync(endpoint.address.slice("unix://".length)))
      return "local";
    const { agentFor, ping } = await import("./dial.js");
    const agent = agentFor(endpoint);
    await ping(endpoint, agent, PING_TIMEOUT_MS).finally(() => agent.destroy());
    return "docker";
  } catch {
    return "local";
  }
}
