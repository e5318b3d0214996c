import { rmSync } from "node:fs";
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Grant } from "../../protocol/messages.js";
import type { HostPeer } from "../host-peer.js";
import { dialerFor, OWN_HOSTS } from "./dial.js";
import { patchSockets } from "./patch-sockets.js";
import { startProxy } from "./proxy.js";
import { routeSsh } from "./ssh.js";
import { writeTrustFiles } from "./trust.js";

type Variables = Record<string, string>;

/** The guest's side of outbound traffic: a proxy on loopback, and the variables that point programs to it. */
export class GuestNetwork {
  private constructor(
    private readonly peer: HostPeer | undefined,
    private readonly tempFolder: string,
    /** Added to every worker and command. */
    readonly variables: Variables,
  ) {}

  /**
   * Without a `peer` the guest uses its own network. There is no proxy, but a grant's registry settings still apply.
   */
  static async start(options: {
    peer: HostPeer | undefined;
    certificates: string | undefined;
    tempFolder: string;
  }): Promise<GuestNetwork> {
    const { peer, certificates, tempFolder } = options;
    if (!peer && !certificates) return new GuestNetwork(peer, tempFolder, {});
    const folder = await makeFolder(tempFolder, "network-");
    const variables = await writeTrustFiles(certificates, folder);
    if (peer) {
      const preload = join(folder, "preload.cjs");
      const [proxy, sshVariables] = await Promise.all([
        startProxy(dialerFor(peer), variables.SSL_CERT_FILE),
        routeSsh(folder),
        writeFile(preload, `(${patchSockets})(require);\n`),
      ]);
      Object.assign(variables, proxyVariables(proxy.url, OWN_HOSTS), sshVariables);
      variables.NODE_OPTIONS = `--require ${JSON.stringify(preload)}`;
    }
    return new GuestNetwork(peer, tempFolder, variables);
  }

  /** Starts a proxy for one grant. The returned variables override `variables`, and `close` stops the proxy. */
  async openGrant(grant: Grant): Promise<{ variables: Variables; close(): void }> {
    const folder = await makeFolder(this.tempFolder, "grant-");
    const removeFolder = (): void => rmSync(folder, { recursive: true, force: true });
    try {
      const variables = {
        ...(await withNpmrc(grant.variables, folder)),
        ...(await writeTrustFiles(grant.certificates, folder)),
      };
      if (variables.SANDCALL_EXTRA_CA_CERTS) variables.NODE_EXTRA_CA_CERTS = variables.SANDCALL_EXTRA_CA_CERTS;
      const proxy = this.peer && (await startProxy(dialerFor(this.peer, grant.token), variables.SSL_CERT_FILE));
      if (proxy) Object.assign(variables, proxyVariables(proxy.url, hasLoopbackMirror(grant) ? [] : OWN_HOSTS));
      const close = (): void => {
        proxy?.close();
        removeFolder();
      };
      return { variables, close };
    } catch (error) {
      removeFolder();
      throw error;
    }
  }
}

async function makeFolder(parent: string, prefix: string): Promise<string> {
  await mkdir(parent, { recursive: true });
  return mkdtemp(join(parent, prefix));
}

function proxyVariables(url: string, direct: string[]): Variables {
  const urls = { http_proxy: url, https_proxy: url, HTTP_PROXY: url, HTTPS_PROXY: url, SANDCALL_PROXY: url };
  return { ...urls, no_proxy: direct.join(","), NO_PROXY: direct.join(",") };
}

function hasLoopbackMirror({ variables }: Grant): boolean {
  return Object.values(variables).some((value) => /\/\/([^/]*@)?(localhost|127\.0\.0\.1|\[::1\])[:/]/.test(value));
}

/** Moves npm's scoped and per-registry settings to a file, since a shell drops variables with such names. */
async function withNpmrc(all: Variables, folder: string): Promise<Variables> {
  const variables: Variables = {};
  let npmrc = "";
  for (const [name, value] of Object.entries(all)) {
    const key = /^npm_config_([@/].*)/.exec(name)?.[1];
    if (key) npmrc += `${key}=${JSON.stringify(value)}\n`;
    else variables[name] = value;
  }
  if (npmrc) {
    variables.npm_config_globalconfig = join(folder, "npmrc");
    await writeFile(variables.npm_config_globalconfig, npmrc, { mode: 0o600 });
  }
  return variables;
}
