import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";

const SYSTEM_BUNDLES = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];
const BUNDLE_VARIABLES = [
  "SSL_CERT_FILE",
  "REQUESTS_CA_BUNDLE",
  "CURL_CA_BUNDLE",
  "GIT_SSL_CAINFO",
  "PIP_CERT",
  "npm_config_cafile",
];

/** Writes the host's certificates into `folder`, and returns the variables that make programs trust them. */
export async function writeTrustFiles(
  certificates: string | undefined,
  folder: string,
): Promise<Record<string, string>> {
  if (!certificates) return {};
  const extra = join(folder, "extra.pem");
  const bundle = join(folder, "bundle.pem");
  // These variables replace a program's own roots, so the bundle holds the public ones too.
  await writeFile(bundle, `${await publicRoots()}\n${certificates}`);
  await writeFile(extra, certificates);
  return { ...Object.fromEntries(BUNDLE_VARIABLES.map((name) => [name, bundle])), SANDCALL_EXTRA_CA_CERTS: extra };
}

async function publicRoots(): Promise<string> {
  for (const path of SYSTEM_BUNDLES) {
    const roots = await readFile(path, "utf8").catch(() => "");
    if (roots) return roots;
  }
  return (await import("node:tls")).rootCertificates.join("\n");
}
