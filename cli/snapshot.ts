import { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { optionsOf } from "../common/schemas.js";
import { validate } from "../common/validate.js";
import { DaemonClient } from "../host/daemon/client.js";
import { retentionEntries } from "../host/options/index.js";
import type { Retention } from "../host/options/snapshots.js";
import { infoOf, readSnapshot, readSnapshots, updateSnapshot } from "../host/snapshots/catalog.js";
import { cleanUp, remove } from "../host/snapshots/retention.js";
import { formatBytes } from "../protocol/limits.js";
import { addConnectFlags, DEFAULT_NAME } from "./connect.js";
import { type JsonFlag, localTime, newCommand, print, table } from "./output.js";
import { numberFlag } from "./start-flags.js";
import { abortOnInterrupt, type ComputerFlags, findComputer, withComputer } from "./use.js";

export function snapshotCommand(): Command {
  const command = new Command("snapshot").description("create, list, restore, delete and clean up snapshots");
  for (const make of [create, list, restore, deleteOne, cleanup]) command.addCommand(make());
  return command;
}

function create(): Command {
  const command = newCommand("create", "copy a computer's files, and print the snapshot's id")
    .argument("[description]")
    .option("--pinned", "keep it from every cleanup");
  return addConnectFlags(command).action(
    async (description: string | undefined, flags: ComputerFlags & { pinned?: boolean }) => {
      await findComputer(flags.name ?? DEFAULT_NAME);
      await withComputer(flags, async ({ snapshots, name }) => {
        abortOnInterrupt().addEventListener("abort", () =>
          console.error("The snapshot goes on. Press Ctrl+C again to leave it to the daemon."),
        );
        console.error(`Taking a snapshot of "${name}"`);
        const info = await snapshots.create({ description, pinned: flags.pinned });
        for (const warning of info.warnings) console.error(warning);
        print(flags, info, info.id);
      });
    },
  );
}

function list(): Command {
  return newCommand("list", "list snapshots, oldest first")
    .option("--name <name>", "only this computer's")
    .action((flags: JsonFlag & { name?: string }) => {
      const { records, damaged } = readSnapshots();
      const infos = records.filter(({ computerName }) => (flags.name ?? computerName) === computerName).map(infoOf);
      const rows = infos.map(({ id, computerName, computerId, createdAt, sizeBytes, pinned, description }) => [
        id,
        computerName ?? computerId,
        localTime(createdAt),
        formatBytes(sizeBytes),
        pinned ? `(pinned) ${description}` : description,
      ]);
      const heading = ["ID", "COMPUTER", "CREATED", "SIZE", "DESCRIPTION"];
      const broken = damaged.map(({ id, error }) => [id, "", "", "", error]);
      print(flags, [...infos, ...damaged], table([heading, ...rows, ...broken]));
    });
}

function restore(): Command {
  return addConnectFlags(newCommand("restore", "put back the computer that a snapshot was taken of, or the one named"))
    .argument("<id>")
    .action((id: string, flags: ComputerFlags) => {
      const { computerName = DEFAULT_NAME } = readSnapshot(id);
      const { name = computerName } = flags;
      return withComputer({ ...flags, name }, async () => {
        const signal = abortOnInterrupt();
        signal.addEventListener("abort", () => console.error("Cancelling the restore"));
        console.error(`Restoring "${name}"`);
        await new DaemonClient(flags.socket).request("restore", { name, id }, { signal });
        if (signal.aborted) console.error("It was too late to cancel: the files had been replaced.");
        print(flags, { name, restored: id }, `"${name}" is back at ${id}.`);
      });
    });
}

function deleteOne(): Command {
  return newCommand("delete", "delete a snapshot")
    .argument("<id>")
    .option("-f, --force", "even if it is pinned")
    .action(async (id: string, flags: JsonFlag & { force?: boolean }) => {
      if (readSnapshots().records.some((record) => record.id === id && record.pinned)) {
        if (!flags.force)
          throw new SandboxError("INVALID_ARGUMENT", `The snapshot "${id}" is pinned. Add --force to delete it.`);
        await updateSnapshot(id, (record) => Object.assign(record, { pinned: false }));
      }
      await remove(id);
      print(flags, { deleted: [id] }, `${id} has been deleted.`);
    });
}

function cleanup(): Command {
  return newCommand("cleanup", "delete the snapshots, of every computer, that are over these limits")
    .option("--max-age-ms <number>", "(default: 7 days)", numberFlag)
    .option("--max-per-computer <number>", "(default: 10)", numberFlag)
    .option("--max-total <number>", "(default: 100)", numberFlag)
    .option("--max-total-mb <number>", "(default: 10240)", numberFlag)
    .action(async ({ json, ...limits }: JsonFlag & Retention) => {
      const result = await cleanUp({ retention: validate(optionsOf(retentionEntries), limits, "the flags") });
      const text = `Deleted ${result.deleted.join(", ") || "nothing"}, and freed ${formatBytes(result.freedBytes)}.`;
      print({ json }, result, text);
    });
}
