// Warns when a function would run with another version of a package than the host has.
import { cached } from "../../../common/lru.js";
import { hostVersion, type PackageImport } from "../../../common/node-packages.js";
import type { Connection } from "../../link/connection.js";
import { mergeNpm, type NpmOption } from "./option.js";

/** The guest is untrusted, and its text goes to the user's terminal. */
const VERSION = /^[\w.+-]{1,64}$/;
const MAX_WARNINGS = 1000;

/** For each link and environment, the lists of imports that have been compared since its last install. */
const compared = new WeakMap<Connection, Map<string, WeakSet<object>>>();
const warned = new Set<string>();

/** The versions of an environment's npm packages, by name. */
export async function installedIn({ peer }: Connection, env: string): Promise<Map<string, string>> {
  const envs = await peer.request("listEnvs", null);
  return new Map(Object.entries(envs.find(({ name }) => name === env)?.npm ?? {}));
}

/** Compares beside the first call, so that no call waits for it. */
export function compareVersions(
  connection: Connection,
  env: string,
  imports: readonly PackageImport[],
  npm: NpmOption | undefined,
): void {
  const byEnv = cached(compared, connection, () => new Map<string, WeakSet<object>>());
  const done = cached(byEnv, env, () => new WeakSet<object>());
  if (done.has(imports)) return;
  done.add(imports);
  const compare = (installed: Map<string, string>): void => {
    for (const imported of imports) {
      const { name } = imported;
      const inGuest = installed.get(name) ?? "";
      // A version that the function's own option names exactly is what the user wants.
      if (!VERSION.test(inGuest) || mergeNpm(npm).includes(`${name}@${inGuest}`)) continue;
      const onHost = hostVersion(imported);
      if (onHost && onHost !== inGuest) warn(env, name, inGuest, onHost);
    }
  };
  // If the link has failed, the call says so.
  installedIn(connection, env)
    .then(compare)
    .catch(() => done.delete(imports));
}

export function forgetComparisons(connection: Connection, env: string): void {
  compared.get(connection)?.delete(env);
}

function warn(env: string, name: string, inGuest: string, onHost: string): void {
  const message =
    `Environment "${env}" has ${name} ${inGuest}, but the host has ${onHost}, so results may differ. ` +
    `Give the function npm: "auto" for the host's version, or npm: ["${name}@${inGuest}"] to keep this one.`;
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  process.emitWarning(message, "SandcallWarning");
}
