import { randomBytes } from "node:crypto";
import path from "node:path";
import * as v from "valibot";
import { readRecord, writeRecord } from "../../state/records.js";

const FORMAT = 1;
const FILE = "docker.json";

/** A volume that is the computer's own, and goes with it. With `source`, it stands in for the user's of that name. */
export const ownVolume = v.object({
  name: v.string(),
  source: v.optional(v.string()),
  target: v.string(),
  readOnly: v.boolean(),
  /** The engine made it, because the image asked for one. */
  fromImage: v.optional(v.boolean()),
});
export type OwnVolume = v.InferOutput<typeof ownVolume>;

/** Whether a volume has a name that an engine made up. */
export function isAnonymous(name: string): boolean {
  return /^[0-9a-f]{64}$/.test(name);
}

/** A name for a container of a generation. Unlike a label, a name is never inherited, so it shows who made it. */
export function containerName(id: string): string {
  return `sandcall-${id}-${randomBytes(4).toString("hex")}`;
}

/** Whether a container or a volume has a name that sandcall gives to those of this generation. */
export function isNamedAfter(id: string, name: string): boolean {
  return /^sandcall-(\w+)-[0-9a-f]+$/.exec(name)?.[1] === id;
}

/** On Podman, the first release listed the user's volumes too. They are told by their names, and left out. */
const ownVolumes = v.pipe(
  v.array(ownVolume),
  v.filterItems(({ name }) => isAnonymous(name) || /^sandcall-[0-9a-f]{12}-\d+$/.test(name)),
);

/** What passes from one container of a computer to the next. */
export const lineage = v.object({
  /** The `image` option that it was first started with; null for the default. */
  image: v.nullable(v.string()),
  /** The id of that image, to which no guest has written. */
  base: v.optional(v.string()),
  user: v.string(),
  volumes: v.optional(ownVolumes, []),
});
export type Lineage = v.InferOutput<typeof lineage>;

const dockerRecord = v.looseObject({
  format: v.literal(FORMAT),
  /** The engine's address when the container was made. */
  engine: v.string(),
  /** The id of the container that holds the computer's files. Any other that is named after it is a leftover. */
  container: v.string(),
  ...lineage.entries,
  /** The container's configuration, to tell whether a start asks for another. */
  settings: v.pipe(v.string(), v.check(listsMounts, "its settings list no mounts")),
  /** The runtime, if it keeps what the guest writes from the engine, where a commit would miss it. */
  overlayRuntime: v.optional(v.string()),
});
export type DockerRecord = v.InferOutput<typeof dockerRecord>;

function listsMounts(settings: string): boolean {
  return Array.isArray(JSON.parse(settings)?.HostConfig?.Mounts);
}

export function readDockerRecord(folder: string): DockerRecord | undefined {
  return readRecord(path.join(folder, FILE), FORMAT, dockerRecord);
}

/** The volumes that the container was asked to mount. Podman's own account of a container leaves these out. */
export function mountedVolumes({ settings }: DockerRecord): string[] {
  const mounts: { Type: string; Source: string }[] = JSON.parse(settings).HostConfig.Mounts;
  return mounts.filter(({ Type }) => Type === "volume").map(({ Source }) => Source);
}

export function writeDockerRecord(
  folder: string,
  fields: Lineage & Pick<DockerRecord, "engine" | "container" | "settings" | "overlayRuntime">,
  durable: boolean,
): void {
  writeRecord(path.join(folder, FILE), { ...fields, format: FORMAT }, { durable });
}
