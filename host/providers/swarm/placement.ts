// Creates a service, and waits for Swarm to run its task.
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { cached } from "../../../common/lru.js";
import { type Engine, ignoreStatus } from "../docker/engine.js";
import type { InstanceSpec } from "../provider.js";
import { type Manager, openNode } from "./engines.js";
import { placementTimeoutOf } from "./service.js";

export interface Task {
  NodeID?: string;
  ServiceID: string;
  CreatedAt: string;
  Spec: { ContainerSpec?: { Labels?: Record<string, string> } };
  DesiredState: string;
  Status: {
    State: string;
    Timestamp: string;
    Message?: string;
    Err?: string;
    ContainerStatus?: { ContainerID: string };
  };
}

/** From being given a node, which may have an image to pull. */
const RUN_TIMEOUT_MS = 600_000;
const MAX_LOST_NODES = 2;

/** The copies of images that are under way, by node and image. */
const copies = new Map<string, Promise<void>>();

export function hasEnded({ DesiredState, Status }: Task): boolean {
  return (
    ["complete", "failed", "shutdown", "rejected", "remove", "orphaned"].includes(Status.State) ||
    ["shutdown", "remove"].includes(DesiredState)
  );
}

export async function placeService(
  manager: Manager,
  spec: InstanceSpec,
  service: Docker.CreateServiceOptions,
  image: string,
): Promise<{ nodeId: string; containerId: string }> {
  const { docker } = manager.engine;
  const supplied = new Set<string>();
  for (let lostNodes = 0; ; ) {
    const created = await docker.createService(service);
    const task = await waitForTask(docker, created.id ?? created.ID, spec);
    const { NodeID: nodeId = "", Status } = task;
    if (!hasEnded(task)) return { nodeId, containerId: Status.ContainerStatus?.ContainerID ?? "" };
    await ignoreStatus(docker.getService(service.Name ?? "").remove());
    const cause = causeFromTaskError(Status.Err);
    if (cause === "no-image" && image.startsWith("sha256:") && !supplied.has(nodeId)) {
      supplied.add(nodeId);
      const { engine, node } = await openNode(manager, nodeId, spec.swarm ?? {});
      spec.onProgress({ stage: "image", message: `Copying the image to the node ${node.hostname}` });
      const key = `${nodeId} ${image}`;
      const copy = (): Promise<void> => copyImage(manager.engine, engine, image).finally(() => copies.delete(key));
      await cached(copies, key, copy).finally(() => engine !== manager.engine && engine.hangUp());
    } else if (Status.Err || ++lostNodes > MAX_LOST_NODES) {
      const remedy = cause === "no-setpriv" ? " On Swarm the image needs setpriv, from util-linux." : "";
      throw new SandboxError(
        "UNAVAILABLE",
        `Swarm could not run the computer: ${Status.Err ?? `its task ended as "${Status.State}"`}.${remedy}`,
      );
    }
  }
}

/** Swarm gives a task's failure no code, so only the text of its error tells the cause. */
function causeFromTaskError(text = ""): "no-image" | "no-setpriv" | undefined {
  if (/no such image/i.test(text)) return "no-image";
  return text.includes('"setpriv"') ? "no-setpriv" : undefined;
}

/** Waits until the service's task is running or has ended. */
async function waitForTask(docker: Docker, serviceId: string, spec: InstanceSpec): Promise<Task> {
  const placementTimeoutMs = placementTimeoutOf(spec);
  const began = performance.now();
  for (;;) {
    const [task]: Task[] = await docker.listTasks({ filters: { service: [serviceId] } });
    if (task && (task.Status.State === "running" || hasEnded(task))) return task;
    const waited = performance.now() - began;
    if (task?.Status.State === "pending" && task.Status.Err && waited > placementTimeoutMs) {
      throw new SandboxError(
        "UNAVAILABLE",
        `Swarm could not place the computer: ${task.Status.Err}. Ask for less in swarm.reservations, change swarm.constraints, or add nodes.`,
      );
    }
    if (waited > placementTimeoutMs + RUN_TIMEOUT_MS) {
      throw new SandboxError(
        "UNAVAILABLE",
        `Swarm did not start the computer in time. Its task is "${task?.Status.State ?? "missing"}".`,
      );
    }
    await sleep(Math.min(50 + waited / 10, 1000));
  }
}

async function copyImage(from: Engine, to: Engine, image: string): Promise<void> {
  if (await ignoreStatus(to.docker.getImage(image).inspect())) return;
  const progress = await to.docker.loadImage(await from.docker.getImage(image).get(), { quiet: true });
  let answer = "";
  for await (const chunk of progress) answer = (answer + chunk).slice(-2000);
  if (!(await ignoreStatus(to.docker.getImage(image).inspect()))) {
    throw new SandboxError("UNAVAILABLE", `The image could not be copied to ${to.endpoint.address}: ${answer.trim()}`);
  }
}
