import { SandboxError, toSandboxError } from "../../common/errors.js";
import { Connection } from "../link/connection.js";
import { Egress } from "../network/egress.js";
import type { StartOptions } from "../options/index.js";
import { slowWorkToStderr } from "../options/progress.js";
import { regionFor } from "../options/region.js";
import type { Instance, InstanceSpec, Provider } from "../providers/provider.js";

/** The start options, and what only the daemon can add to them. */
export type BootOptions = StartOptions & Pick<InstanceSpec, "clientFolder"> & { clientRegion?: Record<string, string> };

/** A guest that has booted. It lasts from a start or a restore until a stop or the next restore. */
export interface RunningGuest {
  provider: Provider;
  options: StartOptions;
  spec: InstanceSpec;
  egress: Egress;
  instance: Instance;
  connection: Connection;
}

export function specOf(generation: Pick<InstanceSpec, "id" | "folder">, options: BootOptions): InstanceSpec {
  const { name, image, user, runtime, mounts = [], limits = {}, desktop, onProgress = slowWorkToStderr() } = options;
  return {
    ...generation,
    name,
    image,
    user,
    runtime,
    mounts,
    limits,
    desktop: Boolean(desktop),
    swarm: options.swarm,
    clientFolder: options.clientFolder,
    onProgress,
  };
}

/** Resolves once the guest has answered. If it does not, nothing is left running. */
export async function boot(
  provider: Provider,
  spec: InstanceSpec,
  options: BootOptions,
  onBusy: (busy: boolean) => void,
): Promise<RunningGuest> {
  const {
    env = {},
    workers = {},
    network = "none",
    installNetwork = "open",
    registryAuth = false,
    linkTimeoutMs,
  } = options;
  const egress = new Egress({ network, installNetwork, registryAuth });
  const instance = await provider.start(spec);
  let linkOpened = false;
  try {
    const proxy = provider.isolatesNetwork;
    const settings = {
      variables: env,
      region: regionFor(env, options.clientRegion),
      proxy,
      certificates: await egress.certificates(),
      workers,
      desktop: screenOf(options),
    };
    const connection = await Connection.open(
      { stream: instance.stream },
      {
        linkTimeoutMs,
        settings,
        connect: proxy ? egress.connect : undefined,
        postMortem: () => instance.postMortem(),
        onBusy,
        onOpen: () => {
          linkOpened = true;
        },
      },
    );
    // A guest that has lost its link is of no use, and a silent one would otherwise keep running. Its files stay.
    void connection.peer.closed
      .then(() => connection.postMortem())
      .then(() => instance.stop())
      .catch(() => {});
    return { provider, options, spec, egress, instance, connection };
  } catch (error) {
    // A guest that refused the handshake, say for its settings or a full disk, is alive and has said why.
    const refused =
      linkOpened && error instanceof SandboxError && ["UNAVAILABLE", "LIMIT_EXCEEDED"].includes(error.code);
    const postMortem = refused ? "" : await instance.postMortem();
    await instance.stop();
    await instance.undo?.();
    const message = `The computer did not start. ${postMortem || toSandboxError(error).message}`;
    throw new SandboxError("UNAVAILABLE", message, { cause: error });
  }
}

/** Calls in flight fail with `reason` as their message. */
export function stopGuest({ instance, connection }: RunningGuest, reason: string): Promise<void> {
  instance.keepAlive(true);
  connection.close(reason);
  return instance.stop();
}

function screenOf({ desktop }: StartOptions): { width: number; height: number } | undefined {
  const { width = 1280, height = 800 } = typeof desktop === "object" ? desktop : {};
  return desktop ? { width, height } : undefined;
}
