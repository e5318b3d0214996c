import { existsSync } from "node:fs";
import path from "node:path";
import { messageOf, SandboxError } from "../../common/errors.js";
import type { Mount, StartOptions } from "../options/index.js";
import type { SnapshotBackend, SnapshotInfo } from "../options/snapshots.js";
import type { Provider, Snapshotter } from "../providers/provider.js";
import { addSnapshot, contentsOf, infoOf, readSnapshots } from "../snapshots/catalog.js";
import { cleanUp } from "../snapshots/retention.js";
import { type ComputerRecord, newId } from "../state/computers.js";
import type { RunningGuest } from "./boot.js";

let lastTime = 0;

export function snapshotterOf(provider: Provider, name: string): Snapshotter {
  if (provider.snapshots) return provider.snapshots;
  throw new SandboxError("INVALID_ARGUMENT", `The "${name}" provider has no snapshots. Use "docker" or "local".`);
}

export function warn(message: string): void {
  process.emitWarning(message, "SandcallWarning");
}

export async function takeSnapshot(
  guest: RunningGuest,
  computer: ComputerRecord,
  request: Parameters<SnapshotBackend["create"]>[0],
): Promise<SnapshotInfo> {
  const { description = "", pinned = false, trigger = "manual", task } = request;
  const { provider, options, spec, connection } = guest;
  const snapshotter = snapshotterOf(provider, computer.provider);
  const isBind = (mount: Mount): boolean => !snapshotter.keeps?.(mount);
  const mounts = spec.mounts.map((mount) => (isBind(mount) ? { ...mount, source: path.resolve(mount.source) } : mount));
  const own = readSnapshots().records.filter(({ computerId }) => computerId === computer.id);
  // The computer's record names the snapshot that its files came from, which is the parent until it takes one itself.
  const newest = own.at(-1);
  const parent = newest && newest.generation === spec.id ? newest.id : computer.snapshot;
  const previous = [parent, newest?.id].flatMap((id) => (id ? [contentsOf({ id, provider: computer.provider })] : []));
  lastTime = Math.max(Date.now(), lastTime + 1);

  const fields = {
    createdAt: new Date(lastTime).toISOString(),
    description,
    trigger,
    task,
    computerId: computer.id,
    computerName: spec.name,
    generation: spec.id,
    provider: computer.provider,
    parent,
    restoreCount: 0,
    pinned,
    warnings: mounts
      .filter(isBind)
      .map(
        ({ source, target }) =>
          `The bind mount of ${source} at ${target} is not in the snapshot. A restore or a fork sees it as it then is.`,
      ),
    options: { ...configurationOf(options), mounts },
    retention: options.snapshots ?? {},
  };
  const record = await addSnapshot(newId(), fields, (contents) =>
    connection.withoutLinkTimeout(() =>
      snapshotter.capture(
        spec,
        contents,
        previous.find(({ folder }) => existsSync(folder)),
      ),
    ),
  );
  if (options.snapshots?.cleanup !== false) {
    await cleanUp({ retention: record.retention, computerId: computer.id, after: record.id }).catch((error: unknown) =>
      warn(`Old snapshots could not be removed: ${messageOf(error)}`),
    );
  }
  return infoOf(record);
}

/** The start options that a snapshot keeps. `registryAuth` is left out, since each start must consent to it. */
function configurationOf({
  env,
  user,
  runtime,
  limits,
  network,
  installNetwork,
  desktop,
  workers,
}: StartOptions): StartOptions {
  return { env, user, runtime, limits, network, installNetwork, desktop, workers };
}

/** The given options override the snapshot's. `env` is merged. */
export function withConfiguration(kept: StartOptions, given: StartOptions): StartOptions {
  const defined = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
  return { ...kept, ...defined, env: { ...kept.env, ...given.env } };
}
