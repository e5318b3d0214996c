import { Engine, ignoreStatus, Label } from "../host/providers/docker/engine.js";
import { fullId } from "../host/providers/docker/layers.js";

// Podman shows a local image's name with a registry in front.
const DEFAULT_IMAGE = /^(localhost\/|docker\.io\/library\/)?sandcall-(slim|desktop):[0-9a-f]{16}$/;
const HOLDER = /(^|\/)sandcall-(computer|snapshot):/;

/** Removes the default images that no container, computer or snapshot uses, and returns their names. */
export async function pruneImages(): Promise<string[]> {
  const engine = await Engine.open();
  const { docker } = engine;
  try {
    const [images, containers] = await Promise.all([
      docker.listImages({ all: true }),
      docker.listContainers({ all: true }),
    ]);
    const parents = new Map(images.map(({ Id, ParentId }) => [fullId(Id), ParentId && fullId(ParentId)]));
    const holders = images.filter(({ RepoTags }) => RepoTags?.some((tag) => HOLDER.test(tag)));
    const defaults = images.filter(({ Labels }) => Labels?.[Label.managed] === "true");
    const used = new Set<string>();
    for (const top of [...containers.map(({ ImageID }) => ImageID), ...holders.map(({ Id }) => Id)]) {
      for (let id: string | undefined = fullId(top); id; id = parents.get(id)) used.add(id);
    }
    const names = defaults.filter(({ Id }) => !used.has(fullId(Id))).flatMap(({ RepoTags }) => RepoTags ?? []);
    const removed: string[] = [];
    for (const name of names.filter((tag) => DEFAULT_IMAGE.test(tag))) {
      if (await ignoreStatus(docker.getImage(name).remove(), 404, 409)) removed.push(name);
    }
    return removed;
  } catch (error) {
    throw engine.explain(error, "Docker could not remove the images");
  }
}
