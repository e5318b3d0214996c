import { SandboxError, toSandboxError } from "../../common/errors.js";
import { Connection } from "../link/connection.js";
import { Egress } from "../network/egress.js";
import type { StartOptions } from "../options/index.js";
import { slowWorkToStderr } from "../options/progress.js";
import type { Place, PlaceSpec, Provider } from "../providers/provider.js";

/** One life of a computer's guest: from a start or a restore, to a stop or the next restore. */
export interface Run {
  provider: Provider;
  options: StartOptions;
  spec: PlaceSpec;
  egress: Egress;
  place: Place;
  connection: Connection;
}

export function specOf(generation: Pick<PlaceSpec, "id" | "folder">, options: StartOptions): PlaceSpec {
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
    onProgress,
  };
}

/** Resolves once the guest has answered. If it does not, nothing is left running. */
export async function boot(
  provider: Provider,
  spec: PlaceSpec,
  options: StartOptions,
  onBusy: (busy: boolean) => void,
): Promise<Run> {
  const {
    env = {},
    workers = {},
    network = "none",
    installNetwork = "open",
    registryAuth = false,
    linkTimeoutMs,
  } = options;
  const egress = new Egress({ network, installNetwork, registryAuth });
  const place = await provider.start(spec);
  let linkOpened = false;
  try {
    const proxy = provider.isolatesNetwork;
    const settings = {
      variables: env,
      proxy,
      certificates: await egress.certificates(),
      workers,
      desktop: screenOf(options),
    };
    const connection = await Connection.open(
      { stream: place.stream },
      {
        linkTimeoutMs,
        settings,
        connect: proxy ? egress.connect : undefined,
        postMortem: () => place.postMortem(),
        onBusy,
        onOpen: () => {
          linkOpened = true;
        },
      },
    );
    // A guest that has lost its link is of no use, and a silent one would otherwise run on. Its files stay.
    void connection.peer.closed
      .then(() => connection.postMortem())
      .then(() => place.stop())
      .catch(() => {});
    return { provider, options, spec, egress, place, connection };
  } catch (error) {
    // A guest that refused the handshake, say for its settings or a full disk, is alive and has said why.
    const refused =
      linkOpened && error instanceof SandboxError && ["UNAVAILABLE", "LIMIT_EXCEEDED"].includes(error.code);
    const postMortem = refused ? "" : await place.postMortem();
    await place.stop();
    await place.undo?.();
    const message = `The computer did not start. ${postMortem || toSandboxError(error).message}`;
    throw new SandboxError("UNAVAILABLE", message, { cause: error });
  }
}

/** Calls in flight fail with `sentence`. */
export function endRun({ place, connection }: Run, sentence: string): Promise<void> {
  place.keepAlive(true);
  connection.close(sentence);
  return place.stop();
}

function screenOf({ desktop }: StartOptions): { width: number; height: number } | undefined {
  const { width = 1280, height = 800 } = typeof desktop === "object" ? desktop : {};
  return desktop ? { width, height } : undefined;
}
