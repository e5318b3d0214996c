// Moves volumes to and from archives with the image's own tar. Podman's archive of a volume leaves out its folders
// named dev, proc and sys, and may change its files' owners.
import { createReadStream, statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import type { Engine } from "../engine.js";
import { mountPoint, type Saved, TOP, volumeMount, writeArchive } from "./archives.js";
import { type HelperOwner, runAsRoot } from "./as-root.js";

/** GNU tar leaves extended attributes out unless it is asked. BusyBox's has no such option. */
const TAR = `
if tar --xattrs --version >/dev/null 2>&1; then attributes='--xattrs --xattrs-include=*'; fi
set -f
run_tar() { tar $attributes --numeric-owner "$@"; }`;

export async function saveWithTar(engine: Engine, owner: HelperOwner, volume: string, file: string): Promise<Saved> {
  const at = mountPoint();
  let saving: Promise<Saved> | undefined;
  await runAsRoot(engine, owner, {
    script: `${TAR}\nrun_tar -cf - -C "$1" ${TOP}`,
    args: [at],
    Mounts: [volumeMount(volume, `${at}/${TOP}`, true)],
    failure: (why) => `Could not read the volume "${volume}": ${why}.`,
    // If tar failed, its own complaint says more than that the archive is cut short.
    async talk(stream) {
      saving = writeArchive(stream, file);
      await saving.catch((error: unknown) => (stream.lastOutput ? undefined : Promise.reject(error)));
    },
  });
  return saving as Promise<Saved>;
}

/** `within` is the folder of the archive that becomes the volume's root. */
export async function loadWithTar(
  engine: Engine,
  owner: HelperOwner,
  volume: string,
  file: string,
  within: typeof TOP | ".",
): Promise<void> {
  const at = mountPoint();
  // The first release stored Podman's own archives, whose entries have no top folder.
  const lacksTop = (await buffer(createReadStream(file, { end: 0 }))).toString() === "/";
  await runAsRoot(engine, owner, {
    script: `${TAR}\nmkdir -p "$1"\nhead -c "$2" | run_tar -xpf - -C "$1"`,
    args: [lacksTop ? `${at}/${TOP}` : at, String(statSync(file).size)],
    Mounts: [volumeMount(volume, within === TOP ? `${at}/${TOP}` : at)],
    failure: (why) => `Could not unpack ${file} into a volume: ${why}. Nothing was changed.`,
    async talk(stream) {
      stream.on("error", () => {}).resume();
      for await (const chunk of createReadStream(file)) {
        if (stream.destroyed) return;
        await new Promise((written) => stream.write(chunk, written));
      }
    },
  });
}
