import type Docker from "dockerode";
import { type Engine, ignoreStatus, Label } from "./engine.js";
import { computerTag, untag } from "./layers.js";

/** Removes a container with its anonymous volumes, and waits until it is gone, even if it was removing itself. */
export async function removeContainer(container: Docker.Container): Promise<void> {
  const removed = await ignoreStatus(
    container.remove({ force: true, v: true }).then(() => true),
    404,
    409,
  );
  if (!removed) await ignoreStatus(container.wait({ condition: "removed" }));
}

/** Ends a container's processes. Its files stay. */
export async function killContainer(container: Docker.Container): Promise<void> {
  await ignoreStatus(container.stop({ t: 0 }), 304, 404);
}

/** Removes everything with a computer's label. With `keep`, it removes only the containers other than that one. */
export async function removeLabelled(engine: Engine, id: string, keep?: string): Promise<void> {
  const { docker } = engine;
  const filters = { label: [`${Label.computer}=${id}`] };
  for (const { Id } of await docker.listContainers({ all: true, filters })) {
    if (Id !== keep) await removeContainer(docker.getContainer(Id));
  }
  if (keep) return;
  const [own, unfinished, { Volumes }] = await Promise.all([
    docker.listImages({ filters }),
    docker.listImages({ filters: { label: [`${Label.maker}=${id}`], dangling: ["true"] } }),
    docker.listVolumes({ filters }),
  ]);
  // 409: a container or another image still uses it.
  for (const { Id } of [...own, ...unfinished]) await ignoreStatus(docker.getImage(Id).remove(), 404, 409);
  await untag(engine, computerTag(id));
  for (const { Name } of Volumes ?? []) await ignoreStatus(docker.getVolume(Name).remove(), 404, 409);
}
