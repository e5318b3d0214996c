// Removes what a computer has on the engine. A label alone proves nothing: an image that the user commits from a
// computer inherits its labels, and so does each container of that image.
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { type Engine, ignoreStatus, Label, statusOf } from "./engine.js";
import { computerTag, findImage, fullId, isOwnCommit, releaseImage, removeUntagged, untag } from "./layers.js";
import { type DockerRecord, isAnonymous, isNamedAfter, mountedVolumes } from "./record.js";
import { isPodman } from "./traits.js";

const MAX_TRIES = 4;
const RETRY_MS = 200;

/** Removes a container, and waits until it is gone, even if it was removing itself. */
export async function removeContainer(container: Docker.Container, { anonymousVolumes = true } = {}): Promise<void> {
  const removed = await ignoreStatus(
    retryingRaces(() => container.remove({ force: true, v: anonymousVolumes })).then(() => true),
    404,
    409,
  );
  if (!removed) await ignoreStatus(container.wait({ condition: "removed" }));
}

/** Ends a container's processes. Its files stay. */
export async function killContainer(container: Docker.Container): Promise<void> {
  await ignoreStatus(
    retryingRaces(() => container.stop({ t: 0 })),
    304,
    404,
  );
}

/** Podman fails a request to end a container that ends by itself at that moment. */
async function retryingRaces(request: () => Promise<unknown>): Promise<unknown> {
  for (let tries = 1; ; tries++) {
    try {
      return await request();
    } catch (error) {
      if (statusOf(error) !== 500 || tries === MAX_TRIES) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** Removes the containers that sandcall named after a generation, other than `keep`. */
export async function removeOtherContainers({ docker }: Engine, id: string, keep: string | undefined): Promise<void> {
  for (const { Id, Names } of await docker.listContainers({ all: true, filters: labelled(Label.computer, id) })) {
    if (Id !== keep && Names?.some((name) => isNamedAfter(id, name.replace(/^\//, ""))))
      await removeContainer(docker.getContainer(Id));
  }
}

/** Removes a generation's containers, commits and volumes. Without its record, it finds those named after it. */
export async function removeGeneration(engine: Engine, id: string, record: DockerRecord | undefined): Promise<void> {
  const { docker } = engine;
  await removeOtherContainers(engine, id, record?.container);
  const container = record && (await ignoreStatus(docker.getContainer(record.container).inspect()));
  // Podman takes an anonymous volume with the container even if it was mounted by name, and so may be the user's. The
  // first release's records on Podman do not tell the two apart.
  const isAmbiguous = record !== undefined && mountedVolumes(record).some(isAnonymous) && (await isPodman(engine));
  if (container) await removeContainer(docker.getContainer(container.Id), { anonymousVolumes: !isAmbiguous });

  const [moved, unfinished, { Volumes }] = await Promise.all([
    docker.listImages({ filters: labelled(Label.computer, id) }),
    docker.listImages({ filters: { ...labelled(Label.maker, id), dangling: ["true"] } }),
    docker.listVolumes({ filters: labelled(Label.computer, id) }),
  ]);
  for (const { Id, Labels } of [...moved, ...unfinished]) {
    if (Labels?.[Label.computer] !== id && Labels?.[Label.maker] !== id) continue;
    const image = await findImage(engine, Id);
    if (image && (isOwnCommit(image) || (container && image.Id === fullId(container.Image))))
      await releaseImage(engine, image, () => removeUntagged(engine, image));
  }
  await untag(engine, computerTag(id));

  const volumes = [
    ...(Volumes ?? []).map(({ Name }) => Name).filter((name) => isNamedAfter(id, name)),
    ...(record?.volumes ?? [])
      .filter(({ name, fromImage }) => (isAnonymous(name) ? fromImage || !isAmbiguous : isNamedAfter(id, name)))
      .map(({ name }) => name),
  ];
  // 409: a container still uses it.
  for (const name of new Set(volumes)) await ignoreStatus(docker.getVolume(name).remove(), 404, 409);
}

function labelled(label: string, id: string): { label: string[] } {
  return { label: [`${label}=${id}`] };
}
