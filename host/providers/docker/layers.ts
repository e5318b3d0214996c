// The images that hold computers' files. Each user of a snapshot's image has a tag on it, so the engine counts them,
// and frees the layers when the last tag goes.
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import type { InstanceSpec } from "../provider.js";
import { type Engine, ignoreStatus, Label } from "./engine.js";
import { reportsOf } from "./images-output.js";
import { containerName } from "./record.js";
import { isPodman } from "./traits.js";

/** Docker allows 125. */
const MAX_LAYERS = 100;
/** Marks the images that sandcall commits. Unlike a label, a comment does not pass to a commit of the user's. */
const COMMENT = "A sandcall computer's files";

export interface Tag {
  repo: string;
  tag: string;
}

export const computerTag = (id: string): Tag => ({ repo: "sandcall-computer", tag: id });
export const snapshotTag = (id: string): Tag => ({ repo: "sandcall-snapshot", tag: id });

export function tagged({ docker }: Engine, { repo, tag }: Tag): Docker.Image {
  return docker.getImage(`${repo}:${tag}`);
}

/** Podman leaves the prefix out of some answers, and then cannot look such an id up unless the image exists. */
export function fullId(id: string): string {
  return id.includes(":") ? id : `sha256:${id}`;
}

export function findImage({ docker }: Engine, id: string): Promise<Docker.ImageInspectInfo | undefined> {
  return ignoreStatus(docker.getImage(fullId(id)).inspect());
}

export function isOwnCommit({ Comment }: Docker.ImageInspectInfo): boolean {
  return Comment === COMMENT;
}

export async function untag(engine: Engine, tag: Tag): Promise<void> {
  const image = await ignoreStatus(tagged(engine, tag).inspect());
  // 409: it is the last tag, and a container that is not sandcall's uses the image.
  if (image) await releaseImage(engine, image, () => ignoreStatus(tagged(engine, tag).remove(), 404, 409));
}

/**
 * Runs `release`, and then removes the commits under `image` that only it was keeping. Docker's classic store does that
 * itself. The containerd store leaves them behind, without a tag.
 */
export async function releaseImage(
  engine: Engine,
  image: Docker.ImageInspectInfo,
  release: () => Promise<unknown>,
): Promise<void> {
  const chain = [image.Id];
  for (let at = image; at.Parent; ) {
    const parent = await findImage(engine, at.Parent);
    if (!parent || isTagged(parent) || !holdsComputerFiles(parent)) break;
    chain.push(parent.Id);
    at = parent;
  }
  await release();
  for (const id of chain) {
    const left = await findImage(engine, id);
    if (left && !(await removeUntagged(engine, left))) return;
  }
}

/** Returns whether the image is gone. One that has a tag stays, as does one that a container or another image uses. */
export async function removeUntagged({ docker }: Engine, image: Docker.ImageInspectInfo): Promise<boolean> {
  return !isTagged(image) && (await ignoreStatus(docker.getImage(image.Id).remove(), 404, 409)) !== undefined;
}

/** An answer that lacks the list counts as tagged. */
function isTagged({ RepoTags }: Docker.ImageInspectInfo): boolean {
  return !Array.isArray(RepoTags) || RepoTags.length > 0;
}

function holdsComputerFiles({ Config }: Docker.ImageInspectInfo): boolean {
  return [Label.computer, Label.snapshot, Label.maker].some((label) => Config?.Labels?.[label]);
}

/** Labels are inherited and cannot be dropped, so those that would name another owner are blanked. */
export function imageLabels(own: Record<string, string>): Record<string, string> {
  return { ...Object.fromEntries(Object.values(Label).map((label) => [label, ""])), [Label.managed]: "true", ...own };
}

/**
 * Returns the image's id. The engine pauses a running container meanwhile, and resumes it whatever becomes of the host.
 */
export async function commit(
  engine: Engine,
  container: Docker.Container,
  Labels: Record<string, string>,
): Promise<string> {
  // Podman ignores the request's body, and takes each label as a change.
  const changes = (await isPodman(engine)) ? Object.entries(Labels).map((pair) => `LABEL ${pair.join("=")}`) : [];
  const _query = { container: container.id, pause: true, comment: COMMENT, changes };
  return (await container.commit({ _query, _body: { Labels } })).Id;
}

export function isNearLayerLimit({ RootFS }: Docker.ImageInspectInfo): boolean {
  const given = process.env.SANDCALL_DOCKER_MAX_LAYERS;
  const limit = given ? Number(given) : MAX_LAYERS;
  if (Number.isInteger(limit) && limit >= 3 && limit <= 120) return (RootFS.Layers?.length ?? 0) >= limit;
  throw new SandboxError("INVALID_ARGUMENT", `SANDCALL_DOCKER_MAX_LAYERS is "${given}". Give a number from 3 to 120.`);
}

/** Runs `work` with a container that is not started. It is named after the computer, so a sweep finds it after a kill. */
export async function withHelper<Result>(
  { docker }: Engine,
  computerId: string,
  options: Docker.ContainerCreateOptions,
  work: (helper: Docker.Container) => Promise<Result>,
): Promise<Result> {
  const helper = await docker.createContainer({
    Entrypoint: ["/bin/sh"],
    Cmd: [],
    Healthcheck: { Test: ["NONE"] },
    ...options,
    name: containerName(computerId),
    Labels: { ...options.Labels, ...imageLabels({ [Label.computer]: computerId }) },
    HostConfig: { NetworkMode: "none", ...options.HostConfig },
  });
  try {
    return await work(helper);
  } finally {
    await helper.remove({ force: true, v: true }).catch(() => {});
  }
}

/** Returns the id of an image with the same files and configuration, and with no parent image. */
export async function flatten(
  engine: Engine,
  { id, onProgress }: InstanceSpec,
  image: Docker.ImageInspectInfo,
  labels: Record<string, string>,
): Promise<string> {
  onProgress({ stage: "container", message: "Merging the image's layers, before they reach Docker's limit" });
  const files = await withHelper(engine, id, { Image: image.Id }, async (helper) => {
    const changes = [`LABEL ${Label.managed}=true`, `LABEL ${Label.maker}=${id}`];
    let last = "";
    const answer = await engine.docker.importImage(await helper.export(), { changes, message: COMMENT });
    for await (const { status } of reportsOf(answer)) last = status ?? last;
    return last;
  });
  // An import takes its configuration as Dockerfile lines, which cannot hold every value. A commit takes a container's.
  const { Env, Volumes, Labels } = image.Config;
  return withHelper(engine, id, { Image: files, Env, Volumes, Labels }, (helper) => commit(engine, helper, labels));
}
