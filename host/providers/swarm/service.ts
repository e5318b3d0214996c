// A computer's service: a container that only waits, until the host has cut its network and started the guest in it.
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { MIB } from "../../../protocol/limits.js";
import { guestScript } from "../docker/launch.js";
import {
  DEFAULT_LIMITS,
  isVolume,
  labelsOf,
  mountTarget,
  SHARED_MEMORY_BYTES,
  variablesOf,
} from "../docker/settings.js";
import { GUEST } from "../layout.js";
import type { InstanceSpec } from "../provider.js";

export const SERVICE_LABEL = "sandcall.service";
/** On a task: how long its host waits for it to be placed. */
export const PLACEMENT_TIMEOUT_LABEL = "sandcall.placement-timeout-ms";
const PLACEMENT_TIMEOUT_MS = 10_000;
const DEFAULT_RESERVATION_MB = 256;
const CLAIM_SECONDS = 600;
const CLAIMED = "/dev/.sandcall/claimed";
/** A service has no such option before Docker 25. */
const NO_NEW_PRIVILEGES = ["setpriv", "--no-new-privs"];

/** As pid 1, the shell reaps orphans while it waits. It ends when the guest does, or if no host ever comes. */
const WAIT = `trap 'exit 0' TERM; sleep ${CLAIM_SECONDS} & wait $!; [ -e ${CLAIMED} ] || exit 0; while :; do sleep 86400 & wait $!; done`;

export function guestCommand(): string[] {
  return [...NO_NEW_PRIVILEGES, "/bin/sh", "-c", `: > ${CLAIMED}; "$@"; kill 1`, "sh", ...guestScript(GUEST.files)];
}

export function serviceName({ id }: Pick<InstanceSpec, "id">): string {
  return `sandcall-${id}`;
}

export function placementTimeoutOf({ swarm }: InstanceSpec): number {
  return swarm?.placementTimeoutMs ?? PLACEMENT_TIMEOUT_MS;
}

export function serviceSpec(spec: InstanceSpec, image: string, user: string): Docker.CreateServiceOptions {
  const { memoryMb = DEFAULT_LIMITS.memoryMb, pids = DEFAULT_LIMITS.pids, cpus } = spec.limits;
  const { reservations = {}, constraints = [] } = spec.swarm ?? {};
  const nano = (cores: number | undefined): number | undefined => cores && Math.round(cores * 1e9);
  const inMemory = (Target: string, SizeBytes: number): object => ({
    Type: "tmpfs",
    Target,
    TmpfsOptions: { SizeBytes, Mode: 0o1777 },
  });
  const ContainerSpec = {
    Image: image,
    Command: [...NO_NEW_PRIVILEGES, "/bin/sh", "-c", WAIT],
    User: user,
    Hostname: GUEST.hostname,
    Dir: "/",
    Env: variablesOf(user),
    Labels: { ...labelsOf(spec), [PLACEMENT_TIMEOUT_LABEL]: String(placementTimeoutOf(spec)) },
    HealthCheck: { Test: ["NONE"] },
    CapabilityDrop: ["ALL"],
    Init: false,
    StopGracePeriod: 0,
    Mounts: [inMemory("/dev/shm", SHARED_MEMORY_BYTES), inMemory("/dev/.sandcall", 4096), ...spec.mounts.map(bindOf)],
  };
  const TaskTemplate = {
    ContainerSpec,
    Resources: {
      Limits: { MemoryBytes: memoryMb * MIB, NanoCPUs: nano(cpus), Pids: pids },
      Reservations: {
        MemoryBytes: (reservations.memoryMb ?? Math.min(DEFAULT_RESERVATION_MB, memoryMb)) * MIB,
        NanoCPUs: nano(reservations.cpus),
      },
    },
    // A computer is its container. One that Swarm restarted would have lost its files.
    RestartPolicy: { Condition: "none" },
    Placement: { Constraints: constraints },
    LogDriver: { Name: "none" },
  };
  const Labels = { ...labelsOf(spec), [SERVICE_LABEL]: "true" };
  return {
    Name: serviceName(spec),
    Labels,
    TaskTemplate,
    Mode: { Replicated: { Replicas: 1 } },
  } as Docker.CreateServiceOptions;
}

function bindOf(mount: InstanceSpec["mounts"][number]): object {
  if (isVolume(mount) || !mount.source.startsWith("/")) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The "swarm" provider cannot mount "${mount.source}": a volume or a relative path would be another one on each node. Give an absolute path that every node has.`,
    );
  }
  return { Type: "bind", Source: mount.source, Target: mountTarget(mount), ReadOnly: mount.readOnly ?? false };
}
