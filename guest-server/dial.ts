import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { SandboxError } from "../common/errors.js";
import type { Channel } from "../protocol/link/channel.js";

/** A server that listens on "localhost" may be bound to either address. */
const LOOPBACKS = ["127.0.0.1", "::1"];

/** Joins a channel to a server on the guest's own loopback. */
export async function dialLoopback(port: number, channel: Channel): Promise<void> {
  await channel.tunnel(await connectToLoopback(port, channel.signal));
}

async function connectToLoopback(port: number, signal: AbortSignal): Promise<Socket> {
  for (const host of LOOPBACKS) {
    const socket = connect({ host, port, signal, allowHalfOpen: true, noDelay: true });
    try {
      await once(socket, "connect");
      return socket;
    } catch {
      signal.throwIfAborted();
    }
  }
  throw new SandboxError("UNAVAILABLE", `Nothing in the computer listens on port ${port}.`);
}
