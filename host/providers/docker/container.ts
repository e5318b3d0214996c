// Prepares a computer's container: a new one, one from a snapshot, the one that it had, or a copy of that with other
// settings.
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { GUEST } from "../layout.js";
import type { InstanceSpec } from "../provider.js";
import { accountEntries, DEFAULT_USER, defaultUser } from "./account.js";
import { killContainer, removeContainer, removeOtherContainers } from "./cleanup.js";
import { guestEntries, putEntries } from "./deliver.js";
import { type Engine, ignoreStatus } from "./engine.js";
import { ensureImage } from "./images.js";
import {
  commit,
  computerTag,
  flatten,
  imageLabels,
  isNearLayerLimit,
  releaseImage,
  removeUntagged,
  untag,
} from "./layers.js";
import {
  containerName,
  type DockerRecord,
  isAnonymous,
  type Lineage,
  mountedVolumes,
  type OwnVolume,
  readDockerRecord,
  writeDockerRecord,
} from "./record.js";
import { entriesToKeepTmp } from "./sandbox-runtime.js";
import { containerSettings, isVolume, labelsOf, NO_COPY } from "./settings.js";
import { originFile } from "./snapshots/records.js";
import { sandboxRuntime, traitsOf } from "./traits.js";
import { type Volumes, withOwnVolumes } from "./volumes.js";

/** Returns a container that is not running, and holds this release's guest. */
export async function prepareContainer(
  engine: Engine,
  spec: InstanceSpec,
  volumes: Volumes,
): Promise<Docker.Container> {
  const record = readDockerRecord(spec.folder);
  if (record) return reuse(engine, spec, volumes, record);
  const origin = originFile.read(spec.folder);
  if (origin) {
    const user = spec.user ?? origin.user;
    const from = { id: origin.imageId, hasAccount: user === origin.user, isCommit: true };
    return create(engine, spec, volumes, from, { ...origin, user });
  }
  const image = await ensureImage(engine, spec);
  const hasBinds = spec.mounts.some((mount) => !isVolume(mount));
  const { rootless } = await traitsOf(engine);
  const user = spec.user ?? defaultUser(image.Config?.User ?? "", { hasBinds, rootless });
  const hasAccount = spec.image === undefined && user === DEFAULT_USER;
  return create(
    engine,
    spec,
    volumes,
    { id: image.Id, hasAccount, isCommit: false },
    { image: spec.image ?? null, base: image.Id, user, volumes: [] },
  );
}

async function reuse(
  engine: Engine,
  spec: InstanceSpec,
  volumes: Volumes,
  record: DockerRecord,
): Promise<Docker.Container> {
  for (const option of ["image", "user"] as const) {
    if (spec[option] === undefined || spec[option] === record[option]) continue;
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The computer "${spec.name}" was made with ${option} ${record[option] ?? "left out"}, and its files depend on that. ` +
        `Leave ${option} out, use another name, or remove it with Computer.remove("${spec.name}").`,
    );
  }
  const container = engine.docker.getContainer(record.container);
  const info = await ignoreStatus(container.inspect());
  if (!info) {
    throw new SandboxError(
      "NOT_FOUND",
      `The container of the computer "${spec.name}" is not on the engine at ${engine.endpoint.address}. It was made at ` +
        `${record.engine}: use that engine or, if the container is gone, start afresh after Computer.remove("${spec.name}").`,
    );
  }
  if (info.State.Running) await killContainer(container);
  await removeOtherContainers(engine, spec.id, record.container);
  const mounts = withOwnVolumes(spec.mounts, record.volumes);
  if (JSON.stringify(await containerSettings(engine, { ...spec, mounts }, record.user)) === record.settings) {
    await putEntries(container, guestEntries(GUEST.files));
    return container;
  }
  // A container's mounts cannot be changed, so its files move to a new one. The record always names a valid one.
  spec.onProgress({ stage: "container", message: "Moving the computer's files to a container with the new settings" });
  const labels = imageLabels(labelsOf(spec));
  const image = await engine.docker.getImage(await commit(engine, container, labels)).inspect();
  const id = isNearLayerLimit(image) ? await flatten(engine, spec, image, labels) : image.Id;
  const lineage = { ...record, volumes: [...record.volumes, ...imageVolumes(info, record)] };
  const successor = await create(engine, spec, volumes, { id, hasAccount: true, isCommit: true }, lineage);
  await container.remove({ force: true });
  if (id !== image.Id) {
    await releaseImage(engine, image, () => removeUntagged(engine, image));
    await untag(engine, computerTag(spec.id));
  }
  return successor;
}

async function create(
  engine: Engine,
  spec: InstanceSpec,
  volumes: Volumes,
  from: { id: string; hasAccount: boolean; isCommit: boolean },
  { image, base, user, volumes: own }: Lineage,
): Promise<Docker.Container> {
  const mounts = withOwnVolumes(spec.mounts, own);
  const settings = await containerSettings(engine, { ...spec, mounts }, user);
  const newVolumes = await volumes.createMissing(mounts, own, labelsOf(spec));
  // The engine gives an empty volume the files and the owner of the folder under it, which in a commit is root's.
  const Mounts = settings.HostConfig?.Mounts?.map((mount) =>
    from.isCommit && mount.Type === "volume" && !newVolumes.some(({ source }) => source === mount.Source)
      ? { ...mount, VolumeOptions: NO_COPY }
      : mount,
  );
  let container: Docker.Container | undefined;
  try {
    container = await engine.docker.createContainer({
      ...settings,
      name: containerName(spec.id),
      Image: from.id,
      HostConfig: { ...settings.HostConfig, Mounts },
    });
    const folders = newVolumes.filter(({ readOnly }) => !readOnly).map(({ target }) => target);
    const entries = guestEntries(GUEST.files);
    if (!from.hasAccount || folders.length > 0) {
      entries.push(...(await accountEntries(container, user, mounts, folders)));
    }
    if (sandboxRuntime(await traitsOf(engine), spec.runtime)) entries.push(...entriesToKeepTmp(spec));
    await putEntries(container, entries);
    const fields = {
      engine: engine.endpoint.address,
      container: container.id,
      image,
      base,
      user,
      volumes: own,
      settings: JSON.stringify(settings),
    };
    writeDockerRecord(spec.folder, fields, spec.name !== undefined);
    return container;
  } catch (error) {
    if (container) await removeContainer(container).catch(() => {});
    throw error;
  }
}

/** The anonymous volumes that the image asked for, which a commit leaves out. */
function imageVolumes({ Mounts }: Docker.ContainerInspectInfo, record: DockerRecord): OwnVolume[] {
  const asked = mountedVolumes(record);
  return Mounts.flatMap(({ Name: name = "", Destination: target }) =>
    isAnonymous(name) && !asked.includes(name) ? [{ name, target, readOnly: false, fromImage: true }] : [],
  );
}
