// The configuration of a computer's container.
import { existsSync } from "node:fs";
import path from "node:path";
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { MIB } from "../../../protocol/limits.js";
import type { Limits, Mount } from "../../options/index.js";
import { GUEST } from "../layout.js";
import type { InstanceSpec } from "../provider.js";
import { type Engine, Label } from "./engine.js";
import { guestScript } from "./launch.js";
import { isPodman } from "./traits.js";

export const DEFAULT_LIMITS = { memoryMb: 4096, pids: 2048 } satisfies Limits;
/** Docker's 64 MiB is too little for a browser. Only what is used counts against the memory limit. */
export const SHARED_MEMORY_BYTES = 1024 * MIB;

/** Keeps the engine from filling an empty volume from the image. */
export const NO_COPY = { NoCopy: true } as NonNullable<Docker.MountSettings["VolumeOptions"]>;

export function labelsOf({ id, name }: Pick<InstanceSpec, "id" | "name">): Record<string, string> {
  return { [Label.managed]: "true", [Label.computer]: id, [Label.name]: name ?? "" };
}

/** As in the docker CLI, a source that is a bare name is a volume. */
export function isVolume({ source }: Mount): boolean {
  return /^[A-Za-z0-9][\w.-]+$/.test(source);
}

export async function containerSettings(
  engine: Engine,
  spec: InstanceSpec,
  user: string,
): Promise<Docker.ContainerCreateOptions> {
  const { memoryMb = DEFAULT_LIMITS.memoryMb, pids = DEFAULT_LIMITS.pids, cpus } = spec.limits;
  return {
    Entrypoint: guestScript(GUEST.files),
    Cmd: [],
    User: user,
    Hostname: GUEST.hostname,
    WorkingDir: GUEST.home,
    Env: variablesOf(user),
    Labels: labelsOf(spec),
    Healthcheck: { Test: ["NONE"] },
    // The guest's input closes with the host's connection, however the host ends. It then exits.
    OpenStdin: true,
    StdinOnce: true,
    AttachStdin: true,
    AttachStdout: true,
    AttachStderr: true,
    Tty: false,
    HostConfig: {
      AutoRemove: spec.name === undefined,
      // Podman's init is a package that may be missing. Without one the guest's shell is first, and reaps orphans.
      Init: !(await isPodman(engine)),
      NetworkMode: "none",
      CapDrop: ["ALL"],
      SecurityOpt: ["no-new-privileges"],
      // A log driver would write every call's bytes to the engine's disk.
      LogConfig: { Type: "none", Config: {} },
      Memory: memoryMb * MIB,
      MemorySwap: memoryMb * MIB,
      PidsLimit: pids,
      NanoCpus: cpus && Math.round(cpus * 1e9),
      ShmSize: SHARED_MEMORY_BYTES,
      Runtime: spec.runtime,
      Mounts: spec.mounts.map((mount) => mountSettings(engine, mount)),
    },
  };
}

/** The user's own variables travel over the protocol, where `docker inspect` and a commit cannot see them. */
export function variablesOf(user: string): string[] {
  return [`HOME=${GUEST.home}`, `USER=${/^[a-z_][^:]*/i.exec(user)?.[0] ?? GUEST.user}`, "LANG=C.UTF-8"];
}

export function mountTarget(mount: Mount): string {
  const target = path.posix.resolve(mount.target);
  const hidesGuest = [GUEST.files, "/proc", "/dev"].some((own) =>
    `${own}/`.startsWith(target === "/" ? "/" : `${target}/`),
  );
  if (!mount.target.startsWith("/") || hidesGuest || target.startsWith(`${GUEST.files}/`)) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `Cannot mount at "${mount.target}". Give an absolute path that the computer itself does not need, such as /data.`,
    );
  }
  return target;
}

function mountSettings({ endpoint }: Engine, mount: Mount): Docker.MountSettings {
  const common = { Target: mountTarget(mount), ReadOnly: mount.readOnly ?? false };
  if (isVolume(mount)) return { ...common, Type: "volume", Source: mount.source };
  const source = path.resolve(mount.source);
  // On a remote engine the path is that machine's, and the engine checks it.
  if (endpoint.address.startsWith("unix:") && !existsSync(source)) {
    throw new SandboxError("NOT_FOUND", `The mount's source ${source} does not exist. Create it first.`);
  }
  return { ...common, Type: "bind", Source: source };
}
