import { SandboxError } from "../../common/errors.js";
import type { Handler } from "../../protocol/link/peer.js";
import type { Grant, HostMethods, PackageManager } from "../../protocol/messages.js";
import {
  canonicalHost,
  GUEST_LOOPBACK,
  match,
  type NetworkPolicy,
  type Rule,
  rulesOf,
} from "../options/network-policy.js";
import type { ProxySettings } from "./proxy-settings.js";
import { type RefusedConnection, RefusedConnections } from "./refusals.js";
import type { HostSettings, RegistrySettings } from "./registry.js";

/** The rules that apply to a connection: the computer's own policy, or one grant's. */
interface Scope {
  option: RefusedConnection["option"];
  rules: Rule[];
  proxies: ProxySettings[];
  connections: Set<AbortController>;
}

/** The host's end of one computer's outbound traffic. The modules that make connections are loaded on first use. */
export class Egress {
  readonly #host: HostSettings;
  readonly #defaultScope: Scope;
  readonly #installRules: Rule[];
  readonly #grants = new Map<string, Scope>();
  readonly #refusals = new RefusedConnections();
  readonly #registries = new Map<string, Promise<RegistrySettings>>();
  #certificates: Promise<string | undefined> | undefined;

  constructor(options: { network: NetworkPolicy; installNetwork: NetworkPolicy; registryAuth: boolean }) {
    const variables = { ...process.env };
    const fallback = variables.all_proxy || variables.ALL_PROXY;
    const proxy = {
      http: variables.http_proxy || variables.HTTP_PROXY || fallback,
      https: variables.https_proxy || variables.HTTPS_PROXY || fallback,
      noProxy: variables.no_proxy || variables.NO_PROXY,
      certificates: () => this.#hostCertificates(),
    };
    this.#host = { variables, registryAuth: options.registryAuth };
    this.#defaultScope = {
      option: "network",
      rules: rulesOf(options.network),
      proxies: [proxy],
      connections: new Set(),
    };
    this.#installRules = rulesOf(options.installNetwork);
  }

  readonly connect: Handler<HostMethods["connect"]> = async ({ host: spelled, port, grant }, channel) => {
    const scope = grant === undefined ? this.#defaultScope : this.#grants.get(grant);
    if (!scope) throw new SandboxError("UNAUTHORIZED", "The install that had this network access has ended.");
    const host = canonicalHost(spelled);
    if (!host) throw new SandboxError("INVALID_ARGUMENT", `${JSON.stringify(spelled)} is not a host name or address.`);
    const destination = { host, port };
    // No entry can allow these, so there is no option to suggest. Only a registry on the host's loopback matches.
    if (GUEST_LOOPBACK.includes(host) && match(scope.rules, destination) !== "exact") {
      throw new SandboxError("UNAUTHORIZED", `${host} is the computer's own loopback. The host's is host.internal.`);
    }

    const connection = new AbortController();
    channel.onCancel(() => connection.abort());
    scope.connections.add(connection);
    try {
      const [{ decide }, { dial }] = await Promise.all([import("./decide.js"), import("./dial.js")]);
      const decision = await decide(scope.rules, destination);
      if (!decision.allowed) {
        const refusal = { ...destination, option: scope.option, restriction: decision.restriction };
        throw new SandboxError("UNAUTHORIZED", this.#refusals.add(refusal));
      }
      connection.signal.throwIfAborted();
      const socket = await dial(destination, decision, scope.proxies, connection.signal);
      connection.signal.addEventListener("abort", () => socket.destroy());
      if (connection.signal.aborted) socket.destroy();
      channel.emit("connected");
      await channel.tunnel(socket);
    } finally {
      scope.connections.delete(connection);
      connection.abort();
    }
  };

  /** What functions and commands should trust beyond the public roots. */
  async certificates(): Promise<string | undefined> {
    return this.#defaultScope.rules.length > 0 ? this.#hostCertificates() : undefined;
  }

  /**
   * Allows `installNetwork` and the manager's registries until `end` is called. Without a manager, both pip's and
   * npm's. `folder` is the working folder of a caller in another process, whose project may have an .npmrc.
   */
  async grant(manager?: PackageManager, folder?: string): Promise<{ grant: Grant; end(): void }> {
    const managers: PackageManager[] = manager ? [manager] : ["pip", "npm"];
    const [{ extraCertificates }, trusted, registries] = await Promise.all([
      import("./certificates.js"),
      this.#hostCertificates(),
      Promise.all(managers.map((each) => this.#registry(each, folder))),
    ]);
    const certificates = extraCertificates([trusted, ...registries.map((each) => each.certificates)]);
    const proxies = registries.map(({ proxy }) => ({ ...proxy, certificates: async () => certificates }));
    const scope: Scope = {
      option: "installNetwork",
      rules: [...this.#installRules, ...registries.flatMap(({ rules }) => rules)],
      proxies: [...proxies, ...this.#defaultScope.proxies],
      connections: new Set(),
    };
    const token = crypto.randomUUID();
    this.#grants.set(token, scope);
    return {
      grant: { token, variables: Object.assign({}, ...registries.map(({ variables }) => variables)), certificates },
      end: () => {
        this.#grants.delete(token);
        for (const connection of scope.connections) connection.abort();
      },
    };
  }

  /** Returns a position in the log of refused connections, for `refusalsSince`. */
  mark(): number {
    return this.#refusals.count;
  }

  /** Describes the connections that were refused since `mark`, and the option that would allow each. */
  refusalsSince(mark: number): string | undefined {
    return this.#refusals.since(mark);
  }

  /** Like `refusalsSince`, for a caller in another process, which has no mark. */
  refusalsWithin(ms: number): string | undefined {
    return this.#refusals.since(this.#refusals.markAgo(ms));
  }

  #hostCertificates(): Promise<string | undefined> {
    this.#certificates ??= import("./certificates.js").then((module) => module.hostCertificates(this.#host.variables));
    return this.#certificates;
  }

  #registry(manager: PackageManager, folder: string | undefined): Promise<RegistrySettings> {
    const key = manager === "npm" ? `npm ${folder ?? ""}` : manager;
    const known = this.#registries.get(key);
    if (known) return known;
    const settings = (
      manager === "pip"
        ? import("./pip-settings.js").then(({ pipSettings }) => pipSettings(this.#host))
        : import("./npm-settings.js").then(({ npmSettings }) => npmSettings({ ...this.#host, folder }))
    ).catch((error) => {
      // The next install reads the settings again, since the user may have corrected them.
      this.#registries.delete(key);
      throw error;
    });
    this.#registries.set(key, settings);
    return settings;
  }
}
