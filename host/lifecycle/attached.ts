import { SandboxError, toSandboxError } from "../../common/errors.js";
import type { ComputerBackend } from "../link/client.js";
import { Connection } from "../link/connection.js";
import { Egress } from "../network/egress.js";
import type { AttachOptions } from "../options/index.js";
import { regionFor } from "../options/region.js";
import { attachInstance } from "../providers/docker/attach.js";
import type { Instance } from "../providers/provider.js";

/** A guest that this process started in a container that it does not own. */
export class AttachedComputer implements ComputerBackend {
  readonly id: string;
  readonly provider = "docker";
  readonly egress: Egress;
  readonly #instance: Instance;
  readonly #connection: Connection;

  static async attach(options: AttachOptions): Promise<AttachedComputer> {
    const { container, user, env = {}, workers = {}, registryAuth = false, linkTimeoutMs } = options;
    const instance = await attachInstance(container, user);
    try {
      const settings = { variables: env, region: regionFor(env), proxy: false, workers, desktop: "existing" as const };
      const postMortem = (): Promise<string> => instance.postMortem();
      const connection = await Connection.open({ stream: instance.stream }, { linkTimeoutMs, settings, postMortem });
      return new AttachedComputer(instance, connection, registryAuth);
    } catch (error) {
      const reason = (await instance.postMortem()) || toSandboxError(error).message;
      await instance.stop();
      throw new SandboxError("UNAVAILABLE", `Could not attach. ${reason}`, { cause: error });
    }
  }

  private constructor(instance: Instance, connection: Connection, registryAuth: boolean) {
    this.id = connection.guestId;
    // The container has its own network; this only tells its installs where the host's registries are.
    this.egress = new Egress({ network: "none", installNetwork: "none", registryAuth });
    this.#instance = instance;
    this.#connection = connection;
    // A guest that has lost its link would keep the home locked, and its processes running.
    void connection.peer.closed
      .then(() => connection.postMortem())
      .then(() => instance.stop())
      .catch(() => {});
  }

  connection(): Connection {
    return this.#connection;
  }

  stop(): Promise<void> {
    this.#connection.close("This computer has been detached by stop(). Attach again to use it.");
    return this.#instance.stop();
  }

  async destroy(): Promise<void> {
    throw new SandboxError("INVALID_ARGUMENT", "This process did not start this container. Use stop() to detach.");
  }
}
