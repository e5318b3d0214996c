import { networkInterfaces } from "node:os";
import ipaddr from "ipaddr.js";
import { withoutBrackets } from "../options/network-policy.js";

const RESTRICTED_RANGES = Object.entries({
  "a loopback address": ["127.0.0.0/8", "::1/128"],
  "an unspecified address": ["0.0.0.0/8", "::/128"],
  "a link-local address": ["169.254.0.0/16", "fe80::/10"],
  "a private address": ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7", "fec0::/10", "64:ff9b:1::/48"],
  "a shared address (100.64/10)": ["100.64.0.0/10"],
}).flatMap(([kind, ranges]) => ranges.map((range) => ({ kind, range: ipaddr.parseCIDR(range) })));

/** IPv6 ranges that carry an IPv4 address, which starts at `offset` and may have its bits flipped by `mask`. */
const IPV4_CARRIERS = [
  { name: "mapped", range: "::ffff:0:0/96", offset: 12, mask: 0 },
  { name: "compatible", range: "::/96", offset: 12, mask: 0 },
  { name: "translated", range: "::ffff:0:0:0/96", offset: 12, mask: 0 },
  { name: "NAT64", range: "64:ff9b::/96", offset: 12, mask: 0 },
  { name: "6to4", range: "2002::/16", offset: 2, mask: 0 },
  { name: "Teredo", range: "2001::/32", offset: 12, mask: 0xff },
].map((carrier) => ({ ...carrier, range: ipaddr.IPv6.parseCIDR(carrier.range) }));

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/**
 * Describes an address that wildcards must not match, such as a private one. Returns undefined for a public address.
 */
export function restrictionOf(text: string, ownAddresses: string[] = hostAddresses()): string | undefined {
  const own = ownAddresses.map((address) => parse(address).toNormalizedString());
  for (const address of meaningsOf(parse(text))) {
    const found = RESTRICTED_RANGES.find(({ range }) => range[0].kind() === address.kind() && address.match(range));
    if (found) return found.kind;
    if (own.includes(address.toNormalizedString())) return "one of the host's own addresses";
  }
  return undefined;
}

export function isLoopback(text: string): boolean {
  return parse(text).range() === "loopback";
}

function parse(text: string): Address {
  return ipaddr.parse(withoutBrackets(text).replace(/%.*/, ""));
}

function meaningsOf(address: Address): Address[] {
  const carrier = address.kind() === "ipv6" && IPV4_CARRIERS.find(({ range }) => address.match(range));
  if (!carrier) return [address];
  const bytes = address.toByteArray().slice(carrier.offset, carrier.offset + 4);
  return [address, new ipaddr.IPv4(bytes.map((byte) => byte ^ carrier.mask))];
}

function hostAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
}
