import path from "node:path";
import { SandboxError } from "../../../../common/errors.js";
import { withLock } from "../../../state/locks.js";
import type { InstanceSpec, SnapshotContents } from "../../provider.js";
import { type Engine, ignoreStatus, Label } from "../engine.js";
import {
  computerTag,
  findImage,
  flatten,
  imageLabels,
  isNearLayerLimit,
  snapshotTag,
  type Tag,
  tagged,
  withHelper,
} from "../layers.js";
import { type OwnVolume, readDockerRecord } from "../record.js";
import { isVolume, labelsOf } from "../settings.js";
import { isPodman } from "../traits.js";
import { isAt } from "../volumes.js";
import { checkArchive, loadArchive, mountPoint, TOP, volumeMount } from "./archives.js";
import { loadWithTar } from "./podman-archives.js";
import { type Archive, type Journal, type Manifest, manifestFile, originFile } from "./records.js";
import { finishSwap, planSwap } from "./swap.js";

export const flatTag = (id: string): Tag => snapshotTag(`${id}-flat`);

export async function unpack(
  engine: Engine,
  snapshot: SnapshotContents,
  spec: InstanceSpec,
  replaces: InstanceSpec | undefined,
): Promise<void> {
  const manifest = manifestFile.read(snapshot.folder);
  if (!manifest) {
    const file = manifestFile.file(snapshot.folder);
    throw new SandboxError("UNAVAILABLE", `The snapshot "${snapshot.id}" is damaged: ${file} is missing.`);
  }
  for (const archive of manifest.archives) await checkArchive(snapshot, archive);
  const imageId = await imageOf(engine, snapshot, manifest, spec);
  await engine.docker.getImage(imageId).tag(computerTag(spec.id));
  if (replaces) await finishSwap(engine, replaces, { begin: true });

  const old = replaces && readDockerRecord(replaces.folder);
  const volumes: OwnVolume[] = [];
  const swaps: Journal["swaps"] = [];
  const newName = (): string => `sandcall-${spec.id}-${volumes.length + swaps.length}`;
  const fill = async (name: string, { file }: Archive, within: typeof TOP | "."): Promise<void> => {
    await engine.docker.createVolume({ Name: name, Labels: labelsOf(spec) });
    if (await isPodman(engine))
      return loadWithTar(engine, { id: spec.id, base: manifest.base }, name, path.join(snapshot.folder, file), within);
    const at = mountPoint();
    const options = { Image: imageId, HostConfig: { Mounts: [volumeMount(name, path.posix.join(at, within))] } };
    await withHelper(engine, spec.id, options, (helper) => loadArchive(helper, at, path.join(snapshot.folder, file)));
  };

  for (const archive of manifest.archives) {
    const { target, readOnly } = archive;
    // On Podman, the first release wrote no source for the user's volumes.
    const source = archive.source ?? snapshot.mounts?.find((mount) => isVolume(mount) && isAt(mount, target))?.source;
    const mounts = spec.mounts.filter((mount) => mount.source === source);
    if (mounts.length === 0 && spec.mounts.some((mount) => isAt(mount, target))) continue;
    const standsIn = !old || old.volumes.some((volume) => volume.source === source);
    const name = newName();
    if (standsIn || source === undefined || mounts.length === 0) {
      await fill(name, archive, TOP);
      volumes.push({ name, source: standsIn ? source : undefined, target, readOnly });
    } else if (mounts.some((mount) => !mount.readOnly)) {
      await fill(name, archive, ".");
      swaps.push({ staged: name, volume: source });
    }
  }
  // A fork never gets access to the user's real volume, even through a snapshot that has no copy of it.
  for (const volume of old?.volumes ?? []) {
    if (!spec.mounts.some(({ source }) => source === volume.source)) continue;
    if (!volumes.some(({ source }) => source === volume.source)) volumes.push({ ...volume, name: newName() });
  }

  const { base, user } = manifest;
  if (swaps.length > 0) await planSwap(engine, spec, { base, swaps });
  // Not durable: the start that follows is its only reader.
  originFile.write(spec.folder, { imageId, image: (old ?? manifest).image, base, user, volumes }, false);
}

/** An image that is near the limit on layers is flattened once, for all who start from it. */
async function imageOf(
  engine: Engine,
  { id }: SnapshotContents,
  manifest: Manifest,
  spec: InstanceSpec,
): Promise<string> {
  const image = await findImage(engine, manifest.imageId);
  if (!image) {
    const { address } = engine.endpoint;
    const remedy =
      address === manifest.engine
        ? "It was removed from outside. Delete the snapshot, and use another."
        : `It was taken at ${manifest.engine}: use that engine.`;
    throw new SandboxError(
      "NOT_FOUND",
      `The image of the snapshot "${id}" is not on the engine at ${address}. ${remedy}`,
    );
  }
  if (!isNearLayerLimit(image)) return image.Id;
  return withLock(`snapshot-flatten/${id}`, async () => {
    const made = await ignoreStatus(tagged(engine, flatTag(id)).inspect());
    if (made) return made.Id;
    const flat = await flatten(engine, spec, image, imageLabels({ [Label.snapshot]: id, [Label.maker]: spec.id }));
    await engine.docker.getImage(flat).tag(flatTag(id));
    return flat;
  });
}
