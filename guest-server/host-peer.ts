import type { Peer } from "../protocol/link/peer.js";
import type { GuestMethods, HostMethods } from "../protocol/messages.js";

/** The guest's end of a link to a host. */
export type HostPeer = Peer<GuestMethods, HostMethods>;
