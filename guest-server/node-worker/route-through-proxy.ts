import { patchSockets } from "../network/patch-sockets.js";

/** Routes the worker's connections through the guest's proxy, even if the user's NODE_OPTIONS replaced the preload. */
export function routeThroughProxy(): void {
  patchSockets(require);
}
