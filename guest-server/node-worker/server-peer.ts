import type { Peer } from "../../protocol/link/peer.js";
import type { ServerMethods, WorkerMethods } from "../../protocol/messages.js";

/** A worker's end of its control socket to the guest server. */
export type ServerPeer = Peer<WorkerMethods, ServerMethods>;
