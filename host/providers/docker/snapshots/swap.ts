// Replaces the contents of the user's volumes with their staged copies. A volume cannot be renamed, and the engine's
// API cannot delete a file, so a container does it. That runs to its end even if the host dies, and may be run again.
import { rmSync } from "node:fs";
import { SandboxError } from "../../../../common/errors.js";
import type { InstanceSpec } from "../../provider.js";
import { removeOtherContainers } from "../cleanup.js";
import { type Engine, ignoreStatus } from "../engine.js";
import { readDockerRecord } from "../record.js";
import { mountPoint, TOP, volumeMount } from "./archives.js";
import { runAsRoot } from "./as-root.js";
import { type Journal, journalFile } from "./records.js";

type Owner = Pick<InstanceSpec, "id" | "folder" | "name">;

/** A volume is never emptied unless its copy is there. */
const NEEDS_COPY = `[ -d "$each/staged/${TOP}" ] || { echo "the staged copy is missing" >&2; exit 1; }`;

/** Each argument is a folder with `staged` and, unless the volume is still to be made, `volume`. */
const CHECK = `
command -v cp rm >/dev/null || { echo "the image has no cp" >&2; exit 1; }
size() { used=$(du -sk "$1" 2>/dev/null || :); set -- $used; echo "$1"; }
free() { set -- $(df -Pk "$1" | tail -n 1); echo "$4"; }
more=0
for each; do
  at=$each/staged
  ${NEEDS_COPY}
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
  ${NEEDS_COPY}
  find "$each/volume" -mindepth 1 -maxdepth 1 -exec rm -rf {} +
  cp -a "$each/staged/${TOP}/." "$each/volume"
  sync -f "$each/volume" 2>/dev/null || sync
  : >"$each/staged/done"
done`;

/** Checks that there is room for the swap, and records it in the journal. The user's volumes are only read. */
export async function planSwap(engine: Engine, owner: Owner, plan: Pick<Journal, "base" | "swaps">): Promise<void> {
  const journal = { ...plan, engine: engine.endpoint.address, begun: false };
  await runOnSwaps(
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
  if (journal.begun) await removeOtherContainers(engine, owner.id, readDockerRecord(owner.folder)?.container);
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
  if (swaps.length > 0) await runOnSwaps(engine, owner, { ...journal, swaps, begun: true }, SWAP, unfinished);
  rmSync(journalFile.file(owner.folder));
  await Promise.allSettled(swaps.map(({ staged }) => engine.docker.getVolume(staged).remove()));
}

async function exists({ docker }: Engine, volume: string): Promise<boolean> {
  return (await ignoreStatus(docker.getVolume(volume).inspect())) !== undefined;
}

async function runOnSwaps(
  engine: Engine,
  { id }: Owner,
  { base, swaps, begun }: Journal,
  script: string,
  failure: (why: string) => string,
): Promise<void> {
  const args: string[] = [];
  const Mounts = [];
  for (const { staged, volume } of swaps) {
    const at = mountPoint();
    args.push(at);
    Mounts.push(volumeMount(staged, `${at}/staged`));
    if (begun || (await exists(engine, volume))) Mounts.push(volumeMount(volume, `${at}/volume`, !begun));
  }
  await runAsRoot(engine, { id, base }, { script, args, Mounts, failure });
}
