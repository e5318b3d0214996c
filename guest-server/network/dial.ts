import { once } from "node:events";
import { connect } from "node:net";
import { Duplex } from "node:stream";
import { abortedError, errnoOf } from "../../common/errors.js";
import { LaneId } from "../../protocol/link/frames.js";
import type { OpenRequest } from "../../protocol/link/peer.js";
import type { HostMethods } from "../../protocol/messages.js";
import type { HostPeer } from "../host-peer.js";

export type Dial = (host: string, port: number, signal: AbortSignal) => Promise<Duplex>;

export const OWN_HOSTS = ["localhost", "127.0.0.1", "::1"];

/** Connects through the host, except to the guest's own loopback. */
export function dialerFor(peer: HostPeer, grant?: string): Dial {
  return async (host, port, signal) => {
    const throughHost = (): Promise<Duplex> => whenConnected(peer.open("connect", { host, port, grant }, { signal }));
    if (!OWN_HOSTS.includes(host.toLowerCase())) return throughHost();
    // A registry mirror on the host's loopback must keep its address, since its certificate and links contain it.
    if (grant) {
      try {
        return await throughHost();
      } catch (error) {
        if (errnoOf(error) !== "UNAUTHORIZED") throw error;
      }
    }
    const socket = connect({ host, port, signal, allowHalfOpen: true });
    await once(socket, "connect");
    return socket;
  };
}

async function whenConnected({ channel, reply, cancel }: OpenRequest<HostMethods["connect"]>): Promise<Duplex> {
  await Promise.race([reply, new Promise((resolve) => channel.onEvent(resolve))]);
  const lane = channel.lane(LaneId.bytes);
  const incoming = lane.readable();
  const stream = new Duplex({
    read: () => void incoming.resume(),
    write(chunk: Buffer, _encoding, done) {
      if (channel.cancelled) done(channel.cancelled);
      else void lane.writeAll(chunk).then(() => done());
    },
    final(done) {
      lane.end();
      done();
    },
    destroy(error, done) {
      // After a clean end the host may still be writing out what it was sent.
      if (!(stream.readableEnded && stream.writableFinished)) cancel(abortedError());
      incoming.destroy();
      done(error);
    },
  });
  incoming.on("data", (chunk) => stream.push(chunk) || incoming.pause());
  incoming.on("end", () => stream.push(null));
  incoming.on("error", (error) => stream.destroy(error));
  if (incoming.errored) stream.destroy(incoming.errored);
  return stream.on("error", () => {});
}
