import * as z from "zod";
import { SandboxError } from "../../common/errors.js";
import type { Computer, SnapshotInfo } from "../../host/index.js";
import { READ_ONLY, type Tool, tool } from "./tool.js";

export const snapshotTools: Tool[] = [
  tool(
    "create_snapshot",
    {
      description:
        "Save the computer's files and packages, to go back to. Processes and mounted folders are not saved.",
      input: { description: z.string().optional() },
      annotations: { destructiveHint: false },
    },
    async (options, { computer, reply }) => {
      const { id, warnings } = await computer.snapshots.create(options);
      reply.text([`Took the snapshot ${id}`, ...warnings].join("\n"));
    },
  ),
  tool(
    "list_snapshots",
    { description: "List this computer's snapshots, oldest first.", input: {}, annotations: READ_ONLY },
    async (_, { computer, reply }) => {
      const lines = (await ownSnapshots(computer)).map(
        ({ id, createdAt, description }) => `${id}\t${createdAt.toISOString()}\t${description}`,
      );
      reply.text(lines.join("\n") || "This computer has no snapshots.");
    },
  ),
  tool(
    "restore_snapshot",
    {
      description: "Put the computer's files and packages back to a snapshot. Ends all processes and interpreters.",
      input: { id: z.string() },
    },
    async ({ id }, { computer, reply }) => {
      // Another computer's snapshot holds files that the operator never gave to this one.
      if (!(await ownSnapshots(computer)).some((snapshot) => snapshot.id === id))
        throw new SandboxError("NOT_FOUND", `This computer has no snapshot "${id}". list_snapshots gives the ids.`);
      await computer.snapshots.restore(id);
      reply.text(`Restored the snapshot ${id}. Earlier processes and interpreter variables are gone.`);
    },
  ),
];

/** Damaged entries are left out, because they may belong to another computer. */
async function ownSnapshots(computer: Computer): Promise<SnapshotInfo[]> {
  return (await computer.snapshots.list()).filter((entry): entry is SnapshotInfo => entry.error === undefined);
}
