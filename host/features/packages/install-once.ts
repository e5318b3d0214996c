// Installs the packages that a call's options name, once for each link.
import { abortedError } from "../../../common/errors.js";
import { cached } from "../../../common/lru.js";
import type { PackageImport } from "../../../common/node-packages.js";
import { LaneId } from "../../../protocol/link/frames.js";
import type { Client } from "../../link/client.js";
import type { Connection } from "../../link/connection.js";
import { install } from "../environments.js";
import { AUTO, mergeNpm, type NpmOption } from "./option.js";

interface Needs {
  env: string;
  imports?: readonly PackageImport[];
  options: { pip?: readonly string[]; npm?: NpmOption; signal?: AbortSignal };
  caller: Error;
}

/** An install that is under way. It is cancelled once every call that waits for it has been aborted. */
interface SharedInstall {
  done: Promise<void>;
  waiting: number;
  stop: AbortController;
}

const underWay = new WeakMap<Connection, Map<string, SharedInstall>>();

export async function installOnce(client: Client, { env, imports = [], options, caller }: Needs): Promise<void> {
  const { pip, npm, signal } = options;
  const isAuto = npm === "auto" || npm?.includes(AUTO);
  const key = JSON.stringify([env, pip, npm, isAuto && imports]);
  const work = async (signal: AbortSignal): Promise<void> => {
    if (pip) await install(client, "pip", env, pip, { signal });
    let packages = mergeNpm(npm).filter((each) => each !== AUTO);
    if (isAuto) {
      const { requirementsFor } = await import("./automatic.js");
      packages = await requirementsFor(imports, packages, (file, bytes) => write(client, file, bytes, signal));
    }
    if (packages.length > 0) await install(client, "npm", env, packages, { signal });
  };
  // Check again after installing: a restore that began meanwhile removes the packages, and replaces the link.
  for (;;) {
    const link = await client.withConnection(async (connection) => connection, caller);
    if (client.installed.get(key) === link) return;
    if (signal?.aborted) throw abortedError(signal);
    const installs = cached(underWay, link, () => new Map());
    await waitFor(join(installs, key, work), signal);
    client.installed.set(key, link);
  }
}

function join(
  installs: Map<string, SharedInstall>,
  key: string,
  work: (signal: AbortSignal) => Promise<void>,
): SharedInstall {
  const running = installs.get(key);
  if (running && !running.stop.signal.aborted) return running;
  const stop = new AbortController();
  const done = work(stop.signal).finally(() => installs.get(key) === shared && installs.delete(key));
  const shared: SharedInstall = { done, waiting: 0, stop };
  installs.set(key, shared);
  return shared;
}

function waitFor(shared: SharedInstall, signal: AbortSignal | undefined): Promise<void> {
  shared.waiting++;
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      if (--shared.waiting === 0) shared.stop.abort(signal?.reason);
      reject(abortedError(signal));
    };
    signal?.addEventListener("abort", leave, { once: true });
    shared.done.then(resolve, reject).finally(() => signal?.removeEventListener("abort", leave));
  });
}

/** Not `files.write`, which is an action of the user's: it would be traced, and followed by a snapshot. */
function write(client: Client, path: string, bytes: Buffer, signal: AbortSignal): Promise<void> {
  return client.withConnection(async ({ peer }) => {
    const { channel, reply } = peer.open("writeFile", { path, append: false }, { signal });
    const lane = channel.lane(LaneId.bytes);
    await Promise.all([
      reply,
      lane.writeAll(bytes).then(
        () => lane.end(),
        () => reply,
      ),
    ]);
  });
}
