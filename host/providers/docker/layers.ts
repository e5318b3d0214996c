// The images that hold computers' files. Each user of a snapshot's image has a tag on it, so the engine counts them,
// and frees the layers when the last tag goes.
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import type { InstanceSpec } from "../provider.js";
import { type Engine, ignoreStatus, Label } from "./engine.js";
import { reportsOf } from "./images-output.js";

/** Docker allows 125. */
const MAX_LAYERS = 100;

export interface Tag {
  repo: string;
  tag: string;
}

export const computerTag = (id: string): Tag => ({ repo: "sandcall-computer", tag: id });
export const snapshotTag = (id: string): Tag => ({ repo: "sandcall-snapshot", tag: id });

export function tagged({ docker }: Engine, { repo, tag }: Tag): Docker.Image {
  return docker.getImage(`${repo}:${tag}`);
}

/** 409: it is the last tag, and a container that is not sandcall's uses the image. */
export async function untag(engine: Engine, tag: Tag): Promise<void> {
  await ignoreStatus(tagged(engine, tag).remove(), 404, 409);
}

/** Labels are inherited and cannot be dropped, so those that would name another owner are blanked. */
export function imageLabels(own: Record<string, string>): Record<string, string> {
  return { ...Object.fromEntries(Object.values(Label).map((label) => [label, ""])), [Label.managed]: "true", ...own };
}

/**
 * Returns the image's id. The engine pauses a running container meanwhile, and resumes it whatever becomes of the host.
 */
export async function commit(container: Docker.Container, config: Docker.ContainerCreateOptions): Promise<string> {
  return (await container.commit({ _query: { container: container.id, pause: true }, _body: config })).Id;
}

export function isNearLayerLimit({ RootFS }: Docker.ImageInspectInfo): boolean {
  const given = process.env.SANDCALL_DOCKER_MAX_LAYERS;
  const limit = given ? Number(given) : MAX_LAYERS;
  if (Number.isInteger(limit) && limit >= 3 && limit <= 120) return (RootFS.Layers?.length ?? 0) >= limit;
  throw new SandboxError("INVALID_ARGUMENT", `SANDCALL_DOCKER_MAX_LAYERS is "${given}". Give a number from 3 to 120.`);
}

/** Runs `work` with a container that is not started. It has the computer's label, so a sweep finds it after a kill. */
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
    Labels: imageLabels({ [Label.computer]: computerId }),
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
    const changes = `LABEL ${Label.managed}=true ${Label.maker}=${id}`;
    let last = "";
    const answer = await engine.docker.importImage(await helper.export(), { changes });
    for await (const { status } of reportsOf(answer)) last = status ?? last;
    return last;
  });
  // An import takes its configuration as Dockerfile lines, which cannot hold every value. A commit takes JSON.
  const { Env, Volumes, Labels } = image.Config;
  return withHelper(engine, id, { Image: files }, (helper) =>
    commit(helper, { Env, Volumes, Labels: { ...Labels, ...labels } }),
  );
}
