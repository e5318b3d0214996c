import { rmSync } from "node:fs";
import path from "node:path";
import { SandboxError } from "../../../../common/errors.js";
import type { SnapshotContents, Snapshotter } from "../../provider.js";
import { Engine } from "../engine.js";
import { findImage, snapshotTag, untag } from "../layers.js";
import { isVolume } from "../settings.js";
import { capture } from "./capture.js";
import { journalFile, type Manifest, manifestFile } from "./records.js";
import { finishSwap } from "./swap.js";
import { flatTag, unpack } from "./unpack.js";

/** A snapshot is an image on the engine, and an archive of each volume on the host. */
export const dockerSnapshots: Snapshotter = {
  keeps: isVolume,
  capture: (spec, snapshot) => onEngine("take the snapshot", (engine) => capture(engine, spec, snapshot)),
  unpack: (snapshot, spec, replaces) =>
    onEngine("unpack the snapshot", (engine) => unpack(engine, snapshot, spec, replaces)),
  async settle(spec) {
    if (!journalFile.read(spec.folder)) return;
    await onEngine("restore the volumes", (engine) => finishSwap(engine, spec, { begin: true }));
  },
  remove(snapshot) {
    const manifest = readUnlessDamaged(snapshot);
    // These need no engine, so their space is freed even while it is down.
    for (const { file } of manifest?.archives ?? []) rmSync(path.join(snapshot.folder, file), { force: true });
    return onEngine("remove the snapshot's image", (engine) => removeImages(engine, snapshot.id, manifest));
  },
};

async function onEngine<Result>(what: string, work: (engine: Engine) => Promise<Result>): Promise<Result> {
  const engine = await Engine.open();
  return work(engine).catch((error: unknown) => {
    // A fault of the host's own disk is not the engine's.
    if (error instanceof Error && ("path" in error || (error as NodeJS.ErrnoException).code === "ENOSPC")) throw error;
    throw engine.explain(error, `Docker could not ${what}`);
  });
}

async function removeImages(engine: Engine, id: string, manifest: Manifest | undefined): Promise<void> {
  const isElsewhere = manifest && manifest.engine !== engine.endpoint.address;
  if (isElsewhere && !(await findImage(engine, manifest.imageId))) {
    throw new SandboxError(
      "UNAVAILABLE",
      `The snapshot "${id}" is deleted, but its image is on the engine at ${manifest.engine}. The next start there removes it.`,
    );
  }
  await untag(engine, flatTag(id));
  await untag(engine, snapshotTag(id));
}

function readUnlessDamaged({ folder }: SnapshotContents): Manifest | undefined {
  try {
    return manifestFile.read(folder);
  } catch {
    return undefined;
  }
}
