import { readFile } from "node:fs/promises";
import tls from "node:tls";
import { decodeText } from "../../common/decode-text.js";

const BUNDLE_VARIABLES = ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"];
const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/** The authorities that the host trusts, by its variables, its system's bundle or its keychain. */
export async function hostCertificates(variables: NodeJS.ProcessEnv): Promise<string | undefined> {
  const paths = new Set([...BUNDLE_VARIABLES.map((name) => variables[name]), ...SYSTEM_BUNDLES]);
  return extraCertificates([...(await Promise.all([...paths].map(readBundle))), ...keychainCertificates()]);
}

/**
 * macOS keeps a company's authority in the keychain, and not in a bundle. Node 22.15 and later can list the trusted
 * ones. `security find-certificate` is no substitute, since it also lists those that the user distrusts.
 */
function keychainCertificates(): string[] {
  if (process.platform !== "darwin") return [];
  return (tls as { getCACertificates?(store: "system"): string[] }).getCACertificates?.("system") ?? [];
}

/** A bundle that cannot be read adds no trust, which is how Node treats it too. */
export async function readBundle(path: string | undefined): Promise<string> {
  return path ? readFile(path).then(decodeText, () => "") : "";
}

/** Keeps what is beyond the public roots, and certificates only: a PEM file may hold a private key too. */
export function extraCertificates(bundles: (string | undefined)[]): string | undefined {
  const blocks = bundles.join("\n").match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const compact = (pem: string): string => pem.replace(/\s/g, "");
  const extra = new Map(blocks.map((pem) => [compact(pem), `${pem}\n`]));
  for (const root of tls.rootCertificates) extra.delete(compact(root));
  return [...extra.values()].join("") || undefined;
}
