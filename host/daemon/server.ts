import { once } from "node:events";
import { lstatSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import path from "node:path";
import { SandboxError, toSandboxError } from "../../common/errors.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import type { OwnedComputer } from "../lifecycle/owned.js";
import type { ProgressEvent } from "../options/index.js";
import { tryLock } from "../state/locks.js";
import { isListening, withAddress } from "../state/sockets.js";
import { forgetSettingsAt } from "./kept-settings.js";
import { type Params, parseParams, parseRequest, type RequestName, type Result } from "./messages.js";
import { RunningComputers } from "./running-computers.js";
import { readLine, writeLine } from "./wire.js";

const DEFAULT_IDLE_MS = 30 * 60 * 1000;

export interface Daemon {
  /** Stops every computer, and removes the socket. */
  close(): Promise<void>;
  /** Resolves once it has been closed, by `close` or by a client. */
  closed: Promise<void>;
}

/** One client's connection. A handler sets `afterReply` to keep it open once the reply has been written. */
interface Caller {
  socket: Socket;
  gone: Promise<unknown>;
  afterReply?(): void;
}

type Handlers = { [Name in RequestName]: (params: Params<Name>, caller: Caller) => Promise<Result<Name>> };

/** Returns undefined if another daemon has this socket. */
export async function startDaemon(socket: string, idleMs = DEFAULT_IDLE_MS): Promise<Daemon | undefined> {
  const lock = await tryLock(`daemon/${socket}`);
  if (!lock) return undefined;
  const computers = new RunningComputers(socket, idleMs);
  const startedAt = new Date().toISOString();
  let closing: Promise<void> | undefined;
  let onClosed = (): void => {};
  const close = (): Promise<void> => {
    closing ??= computers.close().then(() => {
      // Something else may have taken the path since.
      if (inodeOf(socket) === ownInode) rmSync(socket, { force: true });
      server.close();
      lock.release();
      // Deferred, so that the client that asked for the shutdown gets its reply first.
      setImmediate(onClosed);
    });
    return closing;
  };
  const handlers: Handlers = {
    ...computerHandlers(computers),
    status: async () => ({
      pid: process.pid,
      version: PACKAGE_VERSION,
      socket,
      startedAt,
      idleMs,
      computers: computers.status(),
    }),
    async shutdown() {
      await computers.close();
      try {
        forgetSettingsAt(socket);
      } finally {
        await close();
      }
      return undefined;
    },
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
  const ownInode = inodeOf(socket);
  const closed = new Promise<void>((resolve) => {
    onClosed = resolve;
  });
  return { close, closed };
}

/**
 * Replaces a stale socket. Returns false if it is in use by a daemon with another state folder, and so another lock.
 */
async function listen(server: Server, socket: string): Promise<boolean> {
  const folder = path.dirname(socket);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (lstatSync(socket, { throwIfNoEntry: false })?.isSocket() === false) {
    throw new SandboxError("INVALID_ARGUMENT", `${socket} exists and is not a socket. Choose another path.`);
  }
  if (await withAddress(folder, path.basename(socket), isListening)) return false;
  const draft = `.sandcall-${process.pid}`;
  if (lstatSync(path.join(folder, draft), { throwIfNoEntry: false })?.isSocket()) rmSync(path.join(folder, draft));
  await withAddress(folder, draft, (address) => {
    // A umask, unlike a later chmod, leaves no moment at which another user can open the socket.
    const umask = process.umask(0o177);
    server.listen(address);
    process.umask(umask);
    return once(server, "listening");
  });
  renameSync(path.join(folder, draft), socket);
  return true;
}

function inodeOf(file: string): bigint | undefined {
  return lstatSync(file, { bigint: true, throwIfNoEntry: false })?.ino;
}

async function serve(socket: Socket, handlers: Handlers): Promise<void> {
  socket.on("error", () => {});
  const caller: Caller = { socket, gone: new Promise((resolve) => socket.once("close", resolve)) };
  try {
    const line = await readLine(socket);
    if (line === undefined) return;
    const { request, params } = parseRequest(line);
    writeLine(socket, { result: await dispatch(handlers, request, params, caller) });
    if (caller.afterReply) return caller.afterReply();
  } catch (thrown) {
    const { code, message } = toSandboxError(thrown);
    writeLine(socket, { error: { code, message } });
  }
  socket.end().resume();
}

function dispatch<Name extends RequestName>(
  handlers: Handlers,
  request: Name,
  params: unknown,
  caller: Caller,
): Promise<Result<Name>> {
  return handlers[request](parseParams(request, params), caller);
}

function computerHandlers(computers: RunningComputers): Omit<Handlers, "status" | "shutdown"> {
  const disconnectReasons = new Map<string, Promise<string>>();
  const use = (name: string, { gone }: Caller): Promise<OwnedComputer> => computers.use(name, gone);
  return {
    async link({ name, start, cwd, region }, caller) {
      const { socket, gone } = caller;
      const onProgress = (progress: ProgressEvent): void => writeLine(socket, { progress });
      const computer = await computers.use(name, gone, start, { onProgress, clientFolder: cwd, clientRegion: region });
      const connection = await computer.connection();
      const { channel, reply, cancel } = connection.peer.open("session", null);
      reply.catch((error: SandboxError) => {
        if (error.code === "DISCONNECTED")
          disconnectReasons.set(
            name,
            connection.postMortem().then((more) => `${error.message} ${more}`.trim()),
          );
        socket.destroy();
      });
      void gone.then(() => cancel(new SandboxError("ABORTED", "The client has gone.")));
      disconnectReasons.delete(name);
      caller.afterReply = () => void channel.tunnel(socket).catch(() => {});
      return { id: computer.id, provider: computer.provider, settings: computer.snapshots.settings };
    },
    async grant({ name, manager, cwd }, caller) {
      const { grant, end } = await (await use(name, caller)).egress.grant(manager, cwd);
      void caller.gone.then(end);
      caller.afterReply = () => caller.socket.resume();
      return grant;
    },
    refusals: async ({ name, withinMs }) => computers.find(name)?.egress.refusalsWithin(withinMs),
    ending: async ({ name }) => (await disconnectReasons.get(name)) ?? "",
    async snapshot({ name, request }, caller) {
      const info = await (await use(name, caller)).snapshots.create(request);
      return { ...info, createdAt: info.createdAt.toISOString() };
    },
    async restore({ name, id }, caller) {
      const controller = new AbortController();
      const cancel = (): void => controller.abort();
      readLine(caller.socket).then(cancel, cancel);
      await (await use(name, caller)).restore(id, controller.signal);
      return undefined;
    },
    stop: ({ name }) => computers.stop(name),
  };
}
