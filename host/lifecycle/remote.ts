import { SandboxError } from "../../common/errors.js";
import type { ComputerBackend } from "../link/client.js";
import { Connection } from "../link/connection.js";
import { Egress } from "../network/egress.js";
import type { GuestAddress, LinkOptions } from "../options/index.js";
import { ReconnectingLink } from "./reconnect.js";

/** A guest that `sandcall guest` serves at an address. */
export class RemoteComputer extends ReconnectingLink implements ComputerBackend {
  readonly id: string;
  readonly provider = "remote";
  /** Such a guest has its own network; this only tells its installs where the host's registries are. */
  readonly egress = new Egress({ network: "none", installNetwork: "none", registryAuth: false });

  static async connect({ url, token, ca, linkTimeoutMs }: GuestAddress & LinkOptions): Promise<RemoteComputer> {
    const open = (): Promise<Connection> => Connection.open({ url, token, ca }, { linkTimeoutMs });
    return new RemoteComputer(await open(), open);
  }

  private constructor(connection: Connection, open: () => Promise<Connection>) {
    super(connection, open);
    this.id = connection.guestId;
  }

  async destroy(): Promise<void> {
    throw new SandboxError("INVALID_ARGUMENT", "This process did not start this computer. Use stop() to disconnect.");
  }
}
