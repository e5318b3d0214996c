// The snapshots that `snapshots.trigger` asks for. A failed one is a warning, and never fails the action or task.
import { messageOf, SandboxError } from "../../../common/errors.js";
import type { ActionHook, Client } from "../../link/client.js";
import type { SnapshotInfo, SnapshotTrigger } from "../../options/snapshots.js";
import { currentTask } from "../task.js";

/** After these, either the action was refused, or the computer that it ran in is gone. */
const NOTHING_TO_KEEP = ["INVALID_ARGUMENT", "NOT_FOUND", "DISCONNECTED"];

export function snapshotAfterActions(client: Client): ActionHook {
  return async ({ kind, readOnly }, work) => {
    const task = currentTask(client)?.name;
    let wanted = !readOnly;
    try {
      return await work();
    } catch (error) {
      if (error instanceof SandboxError && NOTHING_TO_KEEP.includes(error.code)) wanted = false;
      throw error;
    } finally {
      if (wanted) await take(client, "every_action", `After ${kind}`, task);
    }
  };
}

export async function snapshotAroundTask<Result>(client: Client, work: () => Promise<Result>): Promise<Result> {
  const task = currentTask(client)?.name;
  const trigger = client.backend.snapshots?.settings.trigger;
  const wants = (edge: SnapshotTrigger): boolean => trigger === edge || trigger === "run_boundaries";
  const start = wants("run_start") ? await take(client, "run_start", "Before the task", task) : undefined;
  // Keep this snapshot out of clean-ups until the task ends, so that a failed task can always be rolled back.
  const held = start && (await (await import("../../snapshots/catalog.js")).dependOn(start.id).catch(() => undefined));
  let description = "After the task failed";
  try {
    const result = await work();
    description = "After the task";
    return result;
  } finally {
    if (wants("run_end")) await take(client, "run_end", description, task);
    held?.release();
  }
}

async function take(
  client: Client,
  trigger: SnapshotTrigger,
  description: string,
  task: string | undefined,
): Promise<SnapshotInfo | undefined> {
  try {
    return await client.backend.snapshots?.create({ trigger, description, task });
  } catch (error) {
    process.emitWarning(`The automatic snapshot (${trigger}) was not taken: ${messageOf(error)}`, "SandcallWarning");
    return undefined;
  }
}
