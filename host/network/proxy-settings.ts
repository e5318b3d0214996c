import ipaddr from "ipaddr.js";
import { canonicalHost, type Destination, withoutBrackets } from "../options/network-policy.js";

/** The proxies that the host itself must use, as one source names them: its variables, npm or pip. */
export interface ProxySettings {
  http?: string;
  https?: string;
  noProxy?: string;
  /** For a proxy that is itself reached over TLS. */
  certificates?: () => Promise<string | undefined>;
}

export interface UpstreamProxy {
  url: URL;
  certificates: ProxySettings["certificates"];
}

/** Uses the first source that names a proxy for this port. The `noProxy` entries of every source apply. */
export function proxyFor(sources: ProxySettings[], destination: Destination): UpstreamProxy | undefined {
  const exceptions = sources.flatMap(({ noProxy }) => noProxy?.split(/[\s,]+/) ?? []);
  if (exceptions.some((exception) => covers(exception, destination))) return undefined;
  for (const { http, https, certificates } of sources) {
    // A connection does not say its scheme, so the port stands for it.
    const text = destination.port === 80 ? http : destination.port === 443 ? https : https || http;
    if (!text) continue;
    const url = text.includes("://") ? text : `http://${text}`;
    // The setting may hold a password, and this message goes to the guest.
    if (!/^https?:/i.test(url) || !URL.canParse(url)) {
      throw new Error("the host's proxy setting is not an http:// or https:// URL; correct it, or set NO_PROXY");
    }
    return { url: new URL(url), certificates };
  }
  return undefined;
}

function covers(exception: string, { host, port }: Destination): boolean {
  if (exception === "*") return true;
  if (ipaddr.isValidCIDR(exception)) {
    if (!ipaddr.isValid(withoutBrackets(host))) return false;
    const address = ipaddr.parse(withoutBrackets(host));
    const range = ipaddr.parseCIDR(exception);
    return address.kind() === range[0].kind() && address.match(range);
  }
  const [, name = exception, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(exception) ?? [];
  const domain = canonicalHost(name.replace(/^\*?\./, ""));
  return domain !== undefined && Number(onlyPort) === port && (host === domain || host.endsWith(`.${domain}`));
}
