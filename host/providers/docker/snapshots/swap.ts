// Replaces the contents of the user's volumes with their staged copies. A volume cannot be renamed, and the engine's
// API cannot delete a file, so a container does it. That runs to its end even if the host dies, and may be run again.
import { rmSync } from "node:fs";
import { SandboxError } from "../../../../common/errors.js";
import type { InstanceSpec } from "../../provider.js";
import { removeLabelled } from "../cleanup.js";
import { type Engine, ignoreStatus } from "../engine.js";
import { ensureImage } from "../images.js";
import { attachTo } from "../launch.js";
import { withHelper } from "../layers.js";
import { readDockerRecord } from "../record.js";
import { mountPoint, TOP, volumeMount } from "./archives.js";
import { type Journal, journalFile } from "./records.js";

type Owner = Pick<InstanceSpec, "id" | "folder" | "name">;

/** Each argument is a folder with `staged` and, unless the volume is still to be made, `volume`. */
const CHECK = `
command -v cp rm >/dev/null || { echo "the image has no cp" >&2; exit 1; }
size() { used=$(du -sk "$1" 2>/dev/null || :); set -- $used; echo "$1"; }
free() { set -- $(df -Pk "$1" | tail -n 1); echo "$4"; }
more=0
for each; do
  at=$each/staged
  growth=$(size "$at")
  if [ -d "$each/volume" ]; then at=$each/volume; growth=$((growth - $(size "$at"))); fi
  [ "$growth" -gt 0 ] || continue
  more=$((more + growth))
  [ "$more" -le "$(free "$at")" ] || { echo "no space left on device: $more KiB more are needed" >&2; exit 1; }
done`;

/** The mark keeps a second run from undoing what was written to the volume since the first. */
const SWAP = `
for each; do
  [ ! -e "$each/staged/done" ] || continue
  find "$each/volume" -mindepth 1 -maxdepth 1 -exec rm -rf {} +
  cp -a "$each/staged/${TOP}/." "$each/volume"
  sync -f "$each/volume" 2>/dev/null || sync
  : >"$each/staged/done"
done`;

/** Checks that there is room for the swap, and records it in the journal. The user's volumes are only read. */
export async function planSwap(engine: Engine, owner: Owner, plan: Pick<Journal, "base" | "swaps">): Promise<void> {
  const journal = { ...plan, engine: engine.endpoint.address, begun: false };
  await runAsRoot(
    engine,
    owner,
    journal,
    CHECK,
    (why) => `The volumes cannot be restored: ${why}. Nothing was changed.`,
  );
  journalFile.write(owner.folder, journal);
}

/** Carries out the swap in a computer's journal, if any. Without `begin`, it only resumes one that has begun. */
export async function finishSwap(engine: Engine, owner: Owner, { begin }: { begin: boolean }): Promise<void> {
  const journal = journalFile.read(owner.folder);
  if (!journal || !(begin || journal.begun)) return;
  // The container of an earlier attempt may still be at work.
  if (journal.begun) await removeLabelled(engine, owner.id, readDockerRecord(owner.folder)?.container ?? "none");
  else journalFile.write(owner.folder, { ...journal, begun: true });

  const names = journal.swaps.map(({ volume }) => `"${volume}"`).join(", ");
  const swaps: Journal["swaps"] = [];
  // The engine would make a missing copy anew, empty, and the volume would be emptied for nothing.
  for (const swap of journal.swaps) if (await exists(engine, swap.staged)) swaps.push(swap);
  if (swaps.length < journal.swaps.length && journal.engine !== engine.endpoint.address) {
    throw new SandboxError(
      "UNAVAILABLE",
      `The restore of ${names} is unfinished. Use the engine at ${journal.engine}.`,
    );
  }
  const unfinished = (why: string): string =>
    `The restore of the volumes ${names} is unfinished: ${why}. Fix that: the next start, snapshot or restore finishes it.`;
  if (swaps.length > 0) await runAsRoot(engine, owner, { ...journal, swaps, begun: true }, SWAP, unfinished);
  rmSync(journalFile.file(owner.folder));
  await Promise.allSettled(swaps.map(({ staged }) => engine.docker.getVolume(staged).remove()));
}

async function exists({ docker }: Engine, volume: string): Promise<boolean> {
  return (await ignoreStatus(docker.getVolume(volume).inspect())) !== undefined;
}

/** The script runs as root, so its programs come from an image to which no guest has written. */
async function runAsRoot(
  engine: Engine,
  { id }: Owner,
  { base, swaps, begun }: Journal,
  script: string,
  failure: (why: string) => string,
): Promise<void> {
  const image =
    (base && (await ignoreStatus(engine.docker.getImage(base).inspect()))) ||
    (await ensureImage(engine, { image: undefined, onProgress: () => {} }));
  const folders: string[] = [];
  const Mounts = [];
  for (const { staged, volume } of swaps) {
    const at = mountPoint();
    folders.push(at);
    Mounts.push(volumeMount(staged, `${at}/staged`));
    if (begun || (await exists(engine, volume))) Mounts.push(volumeMount(volume, `${at}/volume`, !begun));
  }
  const options = {
    Image: image.Id,
    Entrypoint: ["/bin/sh", "-ec", script, "sh", ...folders],
    User: "0:0",
    WorkingDir: "/",
    HostConfig: {
      Mounts,
      ReadonlyRootfs: true,
      CapDrop: ["ALL"],
      CapAdd: ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "SETFCAP", "MKNOD"],
      SecurityOpt: ["no-new-privileges"],
      LogConfig: { Type: "none", Config: {} },
    },
  };
  await withHelper(engine, id, options, async (helper) => {
    const output = await attachTo(helper);
    try {
      await helper.start();
      const { StatusCode } = await helper.wait();
      if (StatusCode === 0) return;
      await output.ended;
      const why = output.lastOutput.trim().split("\n").at(-1) || `exit code ${StatusCode}`;
      throw new SandboxError("UNAVAILABLE", failure(why));
    } finally {
      output.hangUp();
    }
  });
}
