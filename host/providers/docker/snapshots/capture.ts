import path from "node:path";
import type Docker from "dockerode";
import { SandboxError } from "../../../../common/errors.js";
import type { InstanceSpec, SnapshotContents } from "../../provider.js";
import { type Engine, ignoreStatus, Label } from "../engine.js";
import { commit, imageLabels, snapshotTag, withHelper } from "../layers.js";
import { type OwnVolume, readDockerRecord } from "../record.js";
import { overlayError } from "../sandbox-runtime.js";
import { isPodman } from "../traits.js";
import { mountPoint, type Saved, saveArchive, TOP, volumeMount } from "./archives.js";
import { whilePaused } from "./pause.js";
import { saveWithTar } from "./podman-archives.js";
import { type Archive, manifestFile } from "./records.js";
import { finishSwap } from "./swap.js";

export async function capture(engine: Engine, spec: InstanceSpec, snapshot: SnapshotContents): Promise<number> {
  const record = readDockerRecord(spec.folder);
  const info = record && (await ignoreStatus(engine.docker.getContainer(record.container).inspect()));
  if (!record || !info) {
    throw new SandboxError(
      "NOT_FOUND",
      `The computer's container is not on the engine at ${engine.endpoint.address}, so there is nothing to take a snapshot of.`,
    );
  }
  if (record.overlayRuntime) throw overlayError(record.overlayRuntime, "a snapshot would lack them");
  await finishSwap(engine, spec, { begin: true });
  const container = engine.docker.getContainer(info.Id);
  const archives: Archive[] = [];
  const commitFiles = (): Promise<string> =>
    commit(engine, container, imageLabels({ [Label.snapshot]: snapshot.id, [Label.maker]: spec.id }));

  const volumes = volumesOf(info, spec, record.volumes).map((volume) => ({ ...volume, at: `${mountPoint()}/${TOP}` }));
  const commitWithVolumes = (save: (name: string, at: string, file: string) => Promise<Saved>): Promise<string> => {
    const copy = async (): Promise<string> => {
      for (const [index, { name, at, ...volume }] of volumes.entries()) {
        const file = `volume-${index}.tar`;
        archives.push({ ...volume, file, ...(await save(name, at, path.join(snapshot.folder, file))) });
      }
      return commitFiles();
    };
    return info.State.Running && !info.State.Paused ? whilePaused(container, copy) : copy();
  };
  let imageId: string;
  if (volumes.length === 0) {
    imageId = await commitFiles();
  } else if (await isPodman(engine)) {
    const owner = { id: spec.id, base: record.base };
    imageId = await commitWithVolumes((name, _at, file) => saveWithTar(engine, owner, name, file));
  } else {
    const Mounts = volumes.map(({ name, at }) => volumeMount(name, at, true));
    imageId = await withHelper(engine, spec.id, { Image: info.Image, HostConfig: { Mounts } }, (helper) =>
      commitWithVolumes((_name, at, file) => saveArchive(helper, at, file)),
    );
  }

  const image = engine.docker.getImage(imageId);
  const [, [layer]] = await Promise.all([image.tag(snapshotTag(snapshot.id)), image.history()]);
  const { base, user } = record;
  manifestFile.write(snapshot.folder, {
    engine: engine.endpoint.address,
    imageId,
    image: record.image,
    base,
    user,
    archives,
  });
  return archives.reduce((sum, { bytes }) => sum + bytes, layer.Size);
}

/** Lists each volume once. One that is mounted twice counts as writable if either mount is. */
function volumesOf({ Mounts }: Docker.ContainerInspectInfo, { mounts }: InstanceSpec, own: OwnVolume[]): OwnVolume[] {
  const volumes = new Map<string, OwnVolume>();
  for (const { Name: name, Destination: target, RW } of Mounts) {
    if (!name || volumes.get(name)?.readOnly === false) continue;
    const isUsers = mounts.some(({ source }) => source === name);
    const source = isUsers ? name : own.find((volume) => volume.name === name)?.source;
    volumes.set(name, { name, source, target, readOnly: !RW });
  }
  return [...volumes.values()];
}
