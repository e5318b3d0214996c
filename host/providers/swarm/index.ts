import path from "node:path";
import type Docker from "dockerode";
import * as v from "valibot";
import { SandboxError } from "../../../common/errors.js";
import { within } from "../../../common/within.js";
import { engineAddress } from "../../options/swarm.js";
import { readRecord, writeRecord } from "../../state/records.js";
import { accountEntries, DEFAULT_USER, defaultUser } from "../docker/account.js";
import { removeContainer } from "../docker/cleanup.js";
import { guestEntries, putEntries } from "../docker/deliver.js";
import { type Engine, ignoreStatus } from "../docker/engine.js";
import { ensureImage } from "../docker/images.js";
import { dockerInstance, execIn } from "../docker/launch.js";
import { GUEST } from "../layout.js";
import type { Instance, InstanceSpec, Provider } from "../provider.js";
import { refuseOptions } from "../refuse.js";
import { type Manager, openManager, openNode } from "./engines.js";
import { placeService } from "./placement.js";
import { guestCommand, serviceName, serviceSpec } from "./service.js";
import { sweepServices } from "./sweep.js";

const FORMAT = 1;
const RECORD_FILE = "swarm.json";
const swarmRecord = v.looseObject({ format: v.literal(FORMAT), manager: v.optional(engineAddress) });
/** Bounds the wait for a removal, which an engine that is down never confirms. */
const REMOVAL_WAIT_MS = 5000;
const PREPARE_TIMEOUT_MS = 60_000;

/** Lets Swarm pick the node, and then reaches the container through that node's own engine. */
export const swarmProvider: Provider = {
  isolatesNetwork: true,

  async start(spec) {
    refuseOptions("swarm", spec, ["name", "runtime"]);
    const manager = await openManager(spec.swarm?.manager);
    const record = { format: FORMAT, manager: spec.swarm?.manager };
    writeRecord(path.join(spec.folder, RECORD_FILE), record, { durable: false });
    const sweeping = sweepServices(manager).catch(() => {});
    try {
      return await startService(manager, spec);
    } catch (error) {
      await tryRemoval(removeService(manager.engine, spec));
      throw manager.engine.explain(error, "Swarm could not start the computer");
    } finally {
      await sweeping;
      // Over SSH, each idle connection is a process here and a session there.
      manager.engine.hangUp();
    }
  },

  async remove(id, folder) {
    const record = readRecord(path.join(folder, RECORD_FILE), FORMAT, swarmRecord);
    if (!record) return;
    const { engine } = await openManager(record.manager);
    await removeService(engine, { id }).finally(() => engine.hangUp());
  },
};

async function startService(manager: Manager, spec: InstanceSpec): Promise<Instance> {
  // Nodes pull an image that is named by its digest. Any other is the manager's, and is copied to the nodes that lack
  // it.
  const { Id: image, Config } = spec.image?.includes("@sha256:")
    ? { Id: spec.image, Config: undefined }
    : await ensureImage(manager.engine, spec);
  const user = spec.user ?? defaultUser(Config?.User ?? "");
  const { nodeId, containerId } = await placeService(manager, spec, serviceSpec(spec, image, user), image);
  const { engine, node } = await openNode(manager, nodeId, spec.swarm ?? {});
  const container = engine.docker.getContainer(containerId);
  const starting = prepare(engine, container, spec, user).then(() =>
    execIn(container, { Cmd: guestCommand(), WorkingDir: GUEST.home }),
  );
  const settled = await within(
    PREPARE_TIMEOUT_MS,
    starting.catch(() => {}),
  );
  if (engine !== manager.engine) engine.hangUp();
  if (!settled) throw new SandboxError("UNAVAILABLE", `The engine of the node ${node.hostname} stopped answering.`);
  const stream = await starting.catch((error: unknown) =>
    Promise.reject(engine.explain(error, `The node ${node.hostname} could not start the guest`)),
  );
  const where = spec.image ? `The image "${spec.image}"` : "The default image";
  const instance = dockerInstance(engine, stream, { where }, async () => {
    // What cannot be removed now is left to `remove`, and to later sweeps.
    await tryRemoval(removeService(manager.engine, spec));
    await tryRemoval(removeContainer(container));
    for (const each of [engine, manager.engine]) each.hangUp();
  });
  return {
    ...instance,
    postMortem: async () => `It ran on the node ${node.hostname} (${node.address}). ${await instance.postMortem()}`,
  };
}

/** Applies the settings that a service has no option for. None of the user's code runs before this. */
async function prepare(
  { docker }: Engine,
  container: Docker.Container,
  spec: InstanceSpec,
  user: string,
): Promise<void> {
  // A service cannot ask for the network "none", and gets the node's bridge.
  const { NetworkSettings, HostConfig } = await container.inspect();
  for (const [name, { IPAddress, GlobalIPv6Address }] of Object.entries(NetworkSettings.Networks ?? {})) {
    if (IPAddress || GlobalIPv6Address)
      await docker.getNetwork(name).disconnect({ Container: container.id, Force: true });
  }
  if (!HostConfig.CapDrop?.length || !HostConfig.PidsLimit) {
    throw new SandboxError(
      "UNAVAILABLE",
      "A node ignored the service's limits. Swarm needs Docker 20.10 or later on every node.",
    );
  }
  if (spec.limits.memoryMb !== undefined && !HostConfig.Memory) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "A node cannot enforce limits.memoryMb, as it lacks the memory cgroup controller. Enable that in its kernel.",
    );
  }
  await container.update({ Memory: HostConfig.Memory, MemorySwap: HostConfig.Memory });
  const entries = guestEntries(GUEST.files);
  if (spec.image !== undefined || user !== DEFAULT_USER) {
    entries.push(...(await accountEntries(container, user, spec.mounts)));
  }
  await putEntries(container, entries);
}

async function removeService({ docker }: Engine, spec: Pick<InstanceSpec, "id">): Promise<void> {
  await ignoreStatus(docker.getService(serviceName(spec)).remove());
}

function tryRemoval(removal: Promise<void>): Promise<boolean> {
  return within(
    REMOVAL_WAIT_MS,
    removal.catch(() => {}),
  );
}
