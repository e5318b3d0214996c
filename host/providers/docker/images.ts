// Finds, pulls or builds the image that a computer starts from.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { type OnProgress, Throttle } from "../../options/progress.js";
import { tryLock } from "../../state/locks.js";
import { GUEST_FOLDER } from "../guest-files.js";
import type { InstanceSpec } from "../provider.js";
import { type Engine, ignoreStatus, statusOf } from "./engine.js";

type Wanted = Pick<InstanceSpec, "image" | "onProgress"> & { desktop?: unknown };
type Image = Docker.ImageInspectInfo;
type Make = (report: OnProgress) => Promise<void>;

const LOCK_POLL_MS = 250;
const inProgress = new Map<string, { progress: Throttle; image: Promise<Image> }>();

export async function ensureImage(engine: Engine, { image, desktop, onProgress }: Wanted): Promise<Image> {
  if (image !== undefined) return ensure(engine, image, onProgress, (report) => pull(engine, image, report));

  const dockerfile = readFileSync(path.join(GUEST_FOLDER, "..", "..", "images", "Dockerfile"), "utf8");
  const target = desktop ? "desktop" : "slim";
  const ownBase = process.env.SANDCALL_BASE_IMAGE;
  const base = ownBase || (/^ARG BASE=(\S+)/m.exec(dockerfile)?.[1] as string);
  // A custom base is identified by its id, since it may be rebuilt under one name.
  const baseId = ownBase ? (await ensureImage(engine, { image: base, onProgress })).Id : "";
  const name = `sandcall-${target}:${createHash("sha256").update(dockerfile).update(baseId).digest("hex").slice(0, 16)}`;
  return ensure(engine, name, onProgress, async (report) => {
    if (!(await find(engine, base))) await pull(engine, base, report);
    await (await import("./images-build.js")).buildImage(engine, { name, dockerfile, target, base }, report);
  });
}

/** Starts that want the same missing image share one pull or build, and each gets its progress. */
async function ensure(engine: Engine, name: string, onProgress: OnProgress, make: Make): Promise<Image> {
  const present = await find(engine, name);
  if (present) return present;
  const key = `image ${engine.endpoint.address} ${name}`;
  let work = inProgress.get(key);
  if (!work) {
    const progress = new Throttle();
    const image = makeUnderLock(engine, name, key, make, progress.report).finally(() => {
      inProgress.delete(key);
      progress.end();
    });
    work = { progress, image };
    inProgress.set(key, work);
  }
  work.progress.listeners.add(onProgress);
  return work.image;
}

/** Holds a lock against this user's other processes. If the holder fails or is killed, the next tries. */
async function makeUnderLock(
  engine: Engine,
  name: string,
  key: string,
  make: Make,
  report: OnProgress,
): Promise<Image> {
  let lock = await tryLock(key);
  if (!lock) report({ stage: "image", message: `Waiting for another process that is preparing ${name}` });
  while (!lock) lock = await sleep(LOCK_POLL_MS).then(() => tryLock(key));
  try {
    if (!(await find(engine, name))) await make(report);
    const image = await find(engine, name);
    if (image) return image;
    throw new SandboxError("UNAVAILABLE", `The engine stopped preparing the image "${name}" half way. Try again.`);
  } finally {
    lock.release();
  }
}

async function find(engine: Engine, name: string): Promise<Image | undefined> {
  const invalidName = (): SandboxError =>
    new SandboxError("INVALID_ARGUMENT", `"${name}" is not an image's name. Give one such as "team/tools:1.2".`);
  // The name becomes part of a request's path. The engine does the rest of the validation.
  if (!/^[\w[][\w.:@[\]/-]*$/.test(name) || /\/\.|\/\/|\/$/.test(name)) throw invalidName();
  return ignoreStatus(engine.docker.getImage(name).inspect()).catch((error: unknown) => {
    throw statusOf(error) === 400 ? invalidName() : error;
  });
}

async function pull(engine: Engine, image: string, report: OnProgress): Promise<void> {
  await (await import("./images-pull.js")).pullImage(engine, image, report);
}
