import type { Command } from "commander";
import { sweepTemporary } from "../host/lifecycle/claim.js";
import { sweepSnapshots } from "../host/snapshots/catalog.js";
import { foldersIn } from "../host/state/folder.js";
import { type JsonFlag, newCommand, print } from "./output.js";

export function pruneCommand(): Command {
  return newCommand("prune", "remove what killed programs left: folders, containers, volumes and images")
    .option("--images", "also the default Docker images that nothing uses; they are built again when needed")
    .action(async (flags: JsonFlag & { images?: boolean }) => {
      const removed = {
        computers: await sweptFrom("temporary", sweepTemporary),
        snapshots: await sweptFrom("snapshots", sweepSnapshots),
        images: flags.images ? await (await import("./prune-images.js")).pruneImages() : [],
      };
      const lines = [
        ...removed.computers.map((id) => `Removed what was left of the computer ${id}.`),
        ...removed.snapshots.map((id) => `Removed the unfinished snapshot ${id}.`),
        ...removed.images.map((name) => `Removed the image ${name}.`),
      ];
      print(flags, removed, lines.join("\n") || "There was nothing to remove.");
    });
}

/** The engine's part of a leftover is found through its folder, so that of another state folder is never touched. */
async function sweptFrom(parent: string, sweep: () => Promise<void>): Promise<string[]> {
  const before = foldersIn(parent);
  await sweep();
  const after = new Set(foldersIn(parent));
  return before.filter((id) => !after.has(id));
}
