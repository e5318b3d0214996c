import { once } from "node:events";
import { lstatSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import path from "node:path";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { plainName } from "../../protocol/messages.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import type { OwnedComputer } from "../lifecycle/owned.js";
import { startOptions } from "../options/index.js";
import { answers, tryLock, withAddress } from "../state/locks.js";
import { Residents } from "./residents.js";
import { type RequestLine, type Requests, readLine, writeLine } from "./wire.js";

const DEFAULT_IDLE_MS = 30 * 60 * 1000;

export interface Daemon {
  /** Stops every computer, and removes the socket. */
  close(): Promise<void>;
  /** Resolves once it has been closed, by `close` or by a client. */
  closed: Promise<void>;
}

/** One client's connection. `after` runs once the answer has been written. */
interface Caller {
  socket: Socket;
  gone: Promise<unknown>;
  after?(): void;
}

type Handlers = { [Name in keyof Requests]: (params: Requests[Name][0], caller: Caller) => Promise<Requests[Name][1]> };

/** Undefined if another daemon has this socket. */
export async function startDaemon(socket: string, idleMs = DEFAULT_IDLE_MS): Promise<Daemon | undefined> {
  const lock = await tryLock(`daemon/${socket}`);
  if (!lock) return undefined;
  const residents = new Residents(idleMs);
  const startedAt = new Date().toISOString();
  let closing: Promise<void> | undefined;
  let onClosed = (): void => {};
  const close = (): Promise<void> => {
    closing ??= residents.close().then(() => {
      rmSync(socket, { force: true });
      server.close();
      lock.release();
      // A turn later, so that the client that asked for this has its answer first.
      setImmediate(onClosed);
    });
    return closing;
  };
  const handlers: Handlers = {
    ...computerHandlers(residents),
    status: async () => ({
      pid: process.pid,
      version: PACKAGE_VERSION,
      socket,
      startedAt,
      idleMs,
      computers: residents.status(),
    }),
    shutdown: () => close().then(() => undefined),
  };
  const server = createServer((client) => void serve(client, handlers));
  const listening = await listen(server, socket).catch((error: unknown) => {
    lock.release();
    throw toSandboxError(error);
  });
  if (!listening) {
    lock.release();
    return undefined;
  }
  const closed = new Promise<void>((resolve) => {
    onClosed = resolve;
  });
  return { close, closed };
}

/** Replaces a stale socket. False if a daemon with another state folder, and so another lock, has it. */
async function listen(server: Server, socket: string): Promise<boolean> {
  const folder = path.dirname(socket);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (lstatSync(socket, { throwIfNoEntry: false })?.isSocket() === false) {
    throw new SandboxError("INVALID_ARGUMENT", `${socket} exists and is not a socket. Choose another path.`);
  }
  if (await withAddress(folder, path.basename(socket), answers)) return false;
  const draft = `.sandcall-${process.pid}`;
  rmSync(path.join(folder, draft), { force: true });
  await withAddress(folder, draft, (address) => {
    // Only its user can open it, from its first moment.
    const umask = process.umask(0o177);
    server.listen(address);
    process.umask(umask);
    return once(server, "listening");
  });
  renameSync(path.join(folder, draft), socket);
  return true;
}

async function serve(socket: Socket, handlers: Handlers): Promise<void> {
  socket.on("error", () => {});
  const caller: Caller = { socket, gone: new Promise((resolve) => socket.once("close", resolve)) };
  try {
    const { version, request, params = {} } = ((await readLine(socket)) ?? {}) as Partial<RequestLine>;
    if (request && version !== PACKAGE_VERSION && request !== "status" && request !== "shutdown") {
      throw new SandboxError(
        "UNAVAILABLE",
        `The daemon is sandcall ${PACKAGE_VERSION} and this client is ${version}. End it with \`sandcall stop --daemon\`; the next command starts a new one.`,
      );
    }
    if (!request || !Object.hasOwn(handlers, request))
      throw new SandboxError("INVALID_ARGUMENT", "That is not a request to sandcall's daemon.");
    writeLine(socket, { result: await handlers[request](params as never, caller) });
    if (caller.after) return caller.after();
  } catch (thrown) {
    const { code, message } = toSandboxError(thrown);
    writeLine(socket, { error: { code, message } });
  }
  socket.end().resume();
}

function computerHandlers(residents: Residents): Omit<Handlers, "status" | "shutdown"> {
  const endings = new Map<string, Promise<string>>();
  const use = (name: string, { gone }: Caller): Promise<OwnedComputer> => residents.use(name, gone);
  return {
    async link({ name, start }, caller) {
      const { socket, gone } = caller;
      const options = start && validate(startOptions, start, "start options");
      const computer = await residents.use(validate(plainName, name, "computer name"), gone, options, (progress) =>
        writeLine(socket, { progress }),
      );
      const connection = await computer.connection();
      const { channel, reply, cancel } = connection.peer.open("session", null);
      reply.catch((error: SandboxError) => {
        if (error.code === "DISCONNECTED")
          endings.set(
            name,
            connection.postMortem().then((more) => `${error.message} ${more}`.trim()),
          );
        socket.destroy();
      });
      void gone.then(() => cancel(new SandboxError("ABORTED", "The client has gone.")));
      endings.delete(name);
      caller.after = () => void channel.tunnel(socket).catch(() => {});
      return { id: computer.id, provider: computer.provider, settings: computer.snapshots.settings };
    },
    async grant({ name, manager }, caller) {
      const { grant, end } = await (await use(name, caller)).egress.grant(manager);
      void caller.gone.then(end);
      caller.after = () => caller.socket.resume();
      return grant;
    },
    refusals: async ({ name, withinMs }) => residents.find(name)?.egress.refusalsWithin(withinMs),
    ending: async ({ name }) => (await endings.get(name)) ?? "",
    async snapshot({ name, request }, caller) {
      const info = await (await use(name, caller)).snapshots.create(request);
      return { ...info, createdAt: info.createdAt.toISOString() };
    },
    restore: async ({ name, id }, caller) => (await use(name, caller)).snapshots.restore(id).then(() => undefined),
    stop: ({ name }) => residents.stop(name),
  };
}
