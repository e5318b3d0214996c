import * as v from "valibot";

/** Where a computer may connect to. An entry is a host or a wildcard, with a port or without: `"*.example.org:443"`. */
export type NetworkPolicy = "none" | "open" | { allow: string[] };

/** `host` is as `canonicalHost` returns it. */
export interface Destination {
  host: string;
  port: number;
}

/** `host` is a canonical host, `*`, or `*.` and a domain. Without a port, the rule matches every port. */
export interface Rule {
  host: string;
  port?: number;
}

export const HOST_LOOPBACK = "host.internal";
export const GUEST_LOOPBACK = ["localhost", "127.0.0.1", "[::1]"];

const entry = v.pipe(
  v.string(),
  v.check(
    (text) => typeof parseRule(text) !== "string",
    ({ input }) => `${JSON.stringify(input)} ${parseRule(input)}`,
  ),
);

const SHAPE = 'a network policy is "none", "open" or { allow: ["example.com", "*.example.org"] }';
export const networkPolicy: v.GenericSchema<NetworkPolicy> = v.union(
  [v.picklist(["none", "open"]), v.strictObject({ allow: v.array(entry, SHAPE) }, SHAPE)],
  SHAPE,
);

export function rulesOf(policy: NetworkPolicy): Rule[] {
  if (policy === "none") return [];
  return (policy === "open" ? ["*"] : policy.allow).map(parseRule).filter((rule) => typeof rule !== "string");
}

/** Returns how the rules match a destination. Only its name is compared; nothing is resolved. */
export function match(rules: Rule[], { host, port }: Destination): "exact" | "wildcard" | undefined {
  const patterns = rules.filter((rule) => (rule.port ?? port) === port).map((rule) => rule.host);
  if (patterns.includes(host)) return "exact";
  return patterns.some((pattern) => pattern.startsWith("*") && host.endsWith(pattern.slice(1)))
    ? "wildcard"
    : undefined;
}

/** Normalises a host: lower case, punycode, no trailing dot, IPv4 dotted, IPv6 short and in brackets. */
export function canonicalHost(text: string): string | undefined {
  if (/[\s/\\@?#%*]/.test(text)) return undefined;
  const url = `http://${text.includes(":") && !/^\[.*\]$/.test(text) ? `[${text}]` : text}`;
  if (!URL.canParse(url)) return undefined;
  const host = new URL(url).hostname.replace(/\.$/, "");
  return /^([\w-]+(\.[\w-]+)*|\[[\da-f:]+\])$/.test(host) ? host : undefined;
}

export function withoutBrackets(host: string): string {
  return host.replace(/^\[|\]$/g, "");
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === "https:" ? 443 : 80));
}

/** Returns the rule, or what is wrong with the text. */
function parseRule(text: string): Rule | string {
  if (text.includes("/")) {
    return 'is not a host. Write a name or one address, with no scheme, path or range: "example.com" or "example.com:8443"';
  }
  const [, pattern = text, portText] = /^(\[.*\]|[^:]*):([^:]*)$/.exec(text) ?? [];
  const port = portText === undefined ? undefined : Number(portText);
  if (port !== undefined && !(/^\d+$/.test(portText ?? "") && port >= 1 && port <= 65535)) {
    return 'has a bad port. Write one from 1 to 65535, as in "example.com:443", or leave it out to allow all';
  }
  if (pattern === "*") return { host: pattern, port };
  const prefix = pattern.startsWith("*.") ? "*." : "";
  const name = pattern.slice(prefix.length);
  const host = canonicalHost(name);
  if (name.includes("*") || (prefix && /^(\[.*\]|[\d.]+)$/.test(host ?? ""))) {
    return 'has a misplaced wildcard. Write "*" for all hosts, or "*.example.org" for the names under a domain';
  }
  if (!host) return 'is not a host. Write a name or an address: "example.com", "192.0.2.7:8080" or "[2001:db8::7]:443"';
  if (!prefix && GUEST_LOOPBACK.includes(host)) {
    const instead = port ? `${HOST_LOOPBACK}:${port}` : HOST_LOOPBACK;
    return `is the computer's own loopback, which needs no entry. For the host's, write "${instead}"`;
  }
  return { host: prefix + host, port };
}
