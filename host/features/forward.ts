// Ports of the guest, served on the host's loopback.

import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { LOOPBACK } from "../../common/access.js";
import { abortedError, messageOf, SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { port as portNumber } from "../../protocol/messages.js";
import type { Client } from "../link/client.js";

export interface ForwardOptions {
  /** The port to listen on, on the host. Default: a free one. */
  hostPort?: number;
}

/** A port of the computer, reachable on the host's loopback. */
export interface Forward extends AsyncDisposable {
  /** `http://127.0.0.1:<port>`, with no slash at the end. */
  readonly url: string;
  /** The port on the host. */
  readonly port: number;
  /** Stops listening, and ends the open connections. */
  close(): Promise<void>;
}

const forwardOptions = optionsOf({ hostPort: portNumber });
const openForwards = new WeakMap<Client, Set<Forward>>();

/** Each connection uses the client's current link, so a forward keeps working after a reconnect or a restore. */
export async function forward(client: Client, guestPort: number, options: ForwardOptions = {}): Promise<Forward> {
  validate(portNumber, guestPort, "port to forward");
  const { hostPort = 0 } = validate(forwardOptions, options, "forward options");
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    tunnelToGuest(client, guestPort, socket).catch(() => socket.destroy());
  });
  return listenOnLoopback(client, server, hostPort);
}

/** Listens until closed, or until the computer stops. */
export async function listenOnLoopback(client: Client, server: Server, hostPort: number): Promise<Forward> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).once("close", () => sockets.delete(socket));
  });
  await once(server.listen(hostPort, LOOPBACK), "listening").catch((cause) => {
    const message = `Cannot listen on the host: ${messageOf(cause)}. Give another hostPort, or none for a free one.`;
    throw new SandboxError("UNAVAILABLE", message, { cause });
  });
  // A failed accept affects only that connection. The computer, not this server, keeps the process alive.
  server.on("error", () => {}).unref();

  const { port } = server.address() as AddressInfo;
  const all = openForwards.get(client) ?? new Set();
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    all.delete(listener);
    closed ??= new Promise((resolve) => server.close(() => resolve()));
    for (const socket of sockets) socket.destroy();
    return closed;
  };
  const listener: Forward = { url: `http://${LOOPBACK}:${port}`, port, close, [Symbol.asyncDispose]: close };
  openForwards.set(client, all.add(listener));
  try {
    return await client.withConnection(async ({ peer }) => {
      if (peer.isOpen) return listener;
      throw new SandboxError("DISCONNECTED", "The computer is not running, so it has no port to forward.");
    });
  } catch (error) {
    await close();
    throw error;
  }
}

export async function closeForwards(client: Client): Promise<void> {
  await Promise.all([...(openForwards.get(client) ?? [])].map((each) => each.close()));
}

function tunnelToGuest(client: Client, port: number, socket: Socket): Promise<void> {
  return client.withConnection(async ({ peer }) => {
    const { channel, reply, cancel } = peer.open("dial", { port });
    const abandon = (): void => cancel(abortedError());
    // The tunnel does not notice a socket that is destroyed after it has ended one direction.
    socket.once("close", () => (socket.readableEnded && socket.writableFinished) || abandon());
    await Promise.all([reply, channel.tunnel(socket).catch(abandon)]);
  });
}
