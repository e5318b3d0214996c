import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import {
  canonicalHost,
  type Destination,
  HOST_LOOPBACK,
  match,
  type Rule,
  withoutBrackets,
} from "../options/network-policy.js";
import { restrictionOf } from "./addresses.js";

export type Decision = { allowed: false; restriction?: string } | ({ allowed: true } & Route);

export interface Route {
  /** The addresses that passed the check: none if the name does not resolve, undefined if no check is needed. */
  addresses?: string[];
  /** The name has other addresses, which did not pass. */
  hasRestricted?: boolean;
}

/** Applies the rules. A name that they do not cover is never resolved, since a query can carry data out. */
export async function decide(rules: Rule[], destination: Destination, resolve = resolveName): Promise<Decision> {
  const covered = match(rules, destination);
  if (!covered) return { allowed: false };
  const host = withoutBrackets(destination.host);
  const isLoopbackName = host === HOST_LOOPBACK || /(^|\.)localhost$/.test(host);
  const known = isLoopbackName ? ["127.0.0.1", "::1"] : isIP(host) ? [host] : undefined;
  if (covered === "exact") return { allowed: true, addresses: known };

  const addresses = known ?? (await resolve(host));
  const isListed = (address: string): boolean =>
    match(rules, { host: canonicalHost(address) ?? "", port: destination.port }) === "exact";
  const passed = addresses.filter((address) => isListed(address) || !restrictionOf(address));
  if (addresses[0] && passed.length === 0) return { allowed: false, restriction: restrictionOf(addresses[0]) };
  return { allowed: true, addresses: passed, hasRestricted: passed.length < addresses.length };
}

async function resolveName(name: string): Promise<string[]> {
  const found = await lookup(name, { all: true }).catch(() => []);
  return found.map(({ address }) => address);
}
