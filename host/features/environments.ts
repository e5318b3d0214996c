import * as v from "valibot";
import { abortSignal, functionOf, optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { durationMs, type Grant, type PackageManager, plainName } from "../../protocol/messages.js";
import type { Client } from "../link/client.js";
import { CallerFault } from "../link/errors.js";
import type { ProgressEvent } from "../options/index.js";
import { forgetComparisons } from "./packages/versions.js";

export interface InstallOptions {
  /** How long the install may take before it fails with `TIMEOUT`. Default: no limit. */
  timeoutMs?: number;
  /** Cancels the install, which then fails with `ABORTED`. Default: none. */
  signal?: AbortSignal;
  /** Gets the installer's output, a line at a time. Default: the computer's `onProgress`. */
  onProgress?(event: ProgressEvent): void;
}

/** An environment, as `computer.listEnvs` returns it. */
export interface EnvInfo {
  name: string;
  /** The versions of the installed Python packages, by name. */
  pip: Record<string, string>;
  /** The versions of the installed npm packages, by name. */
  npm: Record<string, string>;
}

export const packageList: v.GenericSchema<unknown, string[]> = v.array(
  v.string(),
  'expected an array, such as ["name"]',
);
const installOptions = optionsOf({
  timeoutMs: durationMs,
  signal: abortSignal,
  onProgress: functionOf<(event: ProgressEvent) => void>(),
});

export function checkEnvName(name: string): string {
  return validate(plainName, name, "environment name");
}

export function install(
  client: Client,
  manager: PackageManager,
  env: string,
  packages: readonly string[],
  options: InstallOptions,
): Promise<void> {
  return client.withConnection(async (connection) => {
    const { peer } = connection;
    const { timeoutMs, signal, onProgress = client.onProgress } = validate(installOptions, options, "install options");
    const params = {
      env: checkEnvName(env),
      manager,
      packages: validate(packageList, packages, "packages"),
      timeoutMs,
    };
    const send = async (grant?: Grant): Promise<string> => {
      const { channel, reply, cancel } = peer.open("install", { ...params, grant }, { signal });
      channel.onEvent(({ line }) => {
        try {
          onProgress({ stage: "install", message: line });
        } catch (error) {
          cancel(new CallerFault(error));
        }
      });
      return (await reply).value;
    };
    // A grant needs the host's npm or pip settings, and reading those starts a process. So the first try goes without
    // one, which is enough when the packages are already installed.
    if ((await send()) === "needsGrant") await client.withGrant(manager, send);
    forgetComparisons(connection, env);
  });
}
