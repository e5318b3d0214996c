// Starts a guest from a snapshot, for a fork or a restore.
import { messageOf, SandboxError } from "../../common/errors.js";
import type { ProviderName, StartOptions } from "../options/index.js";
import type { InstanceSpec, Provider } from "../providers/provider.js";
import { contentsOf, dependOn, readSnapshot, updateSnapshot, withReadLock } from "../snapshots/catalog.js";
import type { ComputerRecord } from "../state/computers.js";
import type { Lock } from "../state/locks.js";
import { boot, type RunningGuest, specOf } from "./boot.js";
import { snapshotterOf, warn, withConfiguration } from "./take-snapshot.js";

interface RestoreRequest {
  provider: Provider;
  computer: ComputerRecord;
  generation: Pick<InstanceSpec, "id" | "folder">;
  given: StartOptions;
  /** For a restore, but not a fork: the guest that keeps running until the new one has booted. */
  old: RunningGuest | undefined;
  onBusy(busy: boolean): void;
  /** Throws if the restore has been cancelled. */
  checkCancelled(): void;
}

/** Checks the options of a start from a snapshot, and returns the provider that it needs. */
export function checkOrigin(
  { snapshot = "", provider = "auto", name, image }: StartOptions,
  existing: ComputerRecord | undefined,
): ProviderName {
  const record = readSnapshot(snapshot);
  const refuse = (message: string): never => {
    throw new SandboxError("INVALID_ARGUMENT", message);
  };
  if (existing)
    refuse(
      `The computer "${name}" exists already. Use another name, or start it and call snapshots.restore("${snapshot}").`,
    );
  if (image !== undefined) refuse("A snapshot brings its own image. Leave image out.");
  if (provider !== "auto" && provider !== record.provider) refuse(otherProvider(snapshot, record.provider, provider));
  return record.provider;
}

export function bootSnapshot(
  id: string,
  request: RestoreRequest,
): Promise<{ guest: RunningGuest; dependency: Lock; countRestore(): Promise<unknown> }> {
  const { provider, computer, generation, given, old, onBusy, checkCancelled } = request;
  const snapshotter = snapshotterOf(provider, computer.provider);
  return withReadLock(id, async (record) => {
    if (record.provider !== computer.provider)
      throw new SandboxError("INVALID_ARGUMENT", otherProvider(id, record.provider, computer.provider));
    // Restoring another computer's snapshot brings its files, and must not bring its mounts or network access.
    const isForeign = old !== undefined && record.computerId !== computer.id;
    const configured = isForeign
      ? { ...old.options, user: record.options.user }
      : withConfiguration(record.options, given);
    const options = { ...configured, image: undefined };
    const spec = specOf(generation, options);
    checkCancelled();
    await snapshotter.unpack(contentsOf(record), spec, old?.spec);
    checkCancelled();
    const dependency = await dependOn(id);
    try {
      return { guest: await boot(provider, spec, options, onBusy), dependency, countRestore: () => countRestore(id) };
    } catch (error) {
      dependency.release();
      throw error;
    }
  });
}

function countRestore(id: string): Promise<unknown> {
  return updateSnapshot(id, (record) => record.restoreCount++).catch((error) => {
    if (error.code !== "NOT_FOUND") warn(`The restore of the snapshot "${id}" was not counted: ${messageOf(error)}`);
  });
}

function otherProvider(id: string, own: string, other: string): string {
  return `The snapshot "${id}" was taken on the "${own}" provider, and cannot be used on "${other}".`;
}
