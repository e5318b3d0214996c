import { once } from "node:events";
import { connect, isIP, type LookupFunction } from "node:net";
import type { Duplex } from "node:stream";
import { errnoOf, messageOf, SandboxError } from "../../common/errors.js";
import { type Destination, withoutBrackets } from "../options/network-policy.js";
import { isLoopback } from "./addresses.js";
import type { Route } from "./decide.js";
import { type ProxySettings, proxyFor } from "./proxy-settings.js";

/** Node's default of 250 ms gives up on a distant server's first address too soon. */
const ATTEMPT_MS = 2000;

/** Connects to addresses that were checked, or through the host's own proxy if it has one for this destination. */
export async function dial(
  destination: Destination,
  { addresses, hasRestricted }: Route,
  proxies: ProxySettings[],
  signal: AbortSignal,
): Promise<Duplex> {
  try {
    const proxy = addresses?.some(isLoopback) ? undefined : proxyFor(proxies, destination);
    if (proxy) {
      const { connectThrough } = await import("./upstream-proxy.js");
      // A proxy resolves the name again, so it is not given one that also has a restricted address.
      const host = hasRestricted && addresses?.[0] ? bracketed(addresses[0]) : destination.host;
      return await connectThrough(proxy, { host, port: destination.port }, signal);
    }
    if (addresses?.length === 0) throw new Error("the host cannot resolve that name");
    return await connectDirectly(destination, addresses, signal);
  } catch (error) {
    const why = messageOf(error) || errnoOf(error);
    throw new SandboxError("UNAVAILABLE", `Cannot connect to ${destination.host}:${destination.port}: ${why}.`);
  }
}

async function connectDirectly(
  { host, port }: Destination,
  addresses: string[] | undefined,
  signal: AbortSignal,
): Promise<Duplex> {
  const checked = addresses?.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_name, _options, done) => process.nextTick(done, null, checked);
  const socket = connect({
    host: withoutBrackets(host),
    port,
    lookup: checked && lookup,
    signal,
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: ATTEMPT_MS,
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
  });
  await once(socket, "connect");
  // A connection that a worker keeps for later must not keep the host's process alive.
  return socket.unref();
}

function bracketed(address: string): string {
  return address.includes(":") ? `[${address}]` : address;
}
