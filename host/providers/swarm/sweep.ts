import { ignoreStatus } from "../docker/engine.js";
import type { Manager } from "./engines.js";
import { hasEnded, type Task } from "./placement.js";
import { PLACEMENT_TIMEOUT_LABEL, SERVICE_LABEL } from "./service.js";

/** Listing every service is too slow to do at each start of a large pool. */
const INTERVAL_MS = 60_000;
/** Leaves time for a running host to read why its task failed. */
const GRACE_MS = 60_000;
const sweptAt = new Map<string, number>();

/**
 * Removes the services, of any host, that nobody waits for. A task ends with its guest, and the guest with its host.
 */
export async function sweepServices({ engine: { docker, endpoint }, openedAt }: Manager): Promise<void> {
  if (performance.now() - (sweptAt.get(endpoint.address) ?? Number.NEGATIVE_INFINITY) < INTERVAL_MS) return;
  sweptAt.set(endpoint.address, performance.now());
  const tasks: Task[] = await docker.listTasks({ filters: { label: [SERVICE_LABEL] } });
  for (const { ServiceID } of tasks.filter((task) => isAbandoned(task, openedAt)))
    await ignoreStatus(docker.getService(ServiceID).remove());
}

export function isAbandoned(task: Task, now: number): boolean {
  const { Status, Spec, CreatedAt } = task;
  if (hasEnded(task)) return Status.State === "complete" || now - Date.parse(Status.Timestamp) > GRACE_MS;
  const placementTimeoutMs = Number(Spec.ContainerSpec?.Labels?.[PLACEMENT_TIMEOUT_LABEL]);
  return Status.State === "pending" && now - Date.parse(CreatedAt) > placementTimeoutMs + GRACE_MS;
}
