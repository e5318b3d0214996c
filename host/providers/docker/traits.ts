// What an engine is, and what it can enforce.
import path from "node:path";
import * as v from "valibot";
import { SandboxError } from "../../../common/errors.js";
import type { Limits } from "../../options/index.js";
import type { InstanceSpec } from "../provider.js";
import type { Engine } from "./engine.js";
import { isAnonymous } from "./record.js";

export interface Traits {
  product: "Docker" | "Podman";
  version: string;
  /** The engine runs as an ordinary user, who is root in its containers. */
  rootless: boolean;
  /** The limits that it would accept and then ignore. */
  unenforced: (keyof Limits)[];
  limitsSwap: boolean;
  defaultRuntime: string;
  /** Each runtime's program, by the runtime's name. */
  runtimes: Record<string, string>;
}

const flag = v.fallback(v.boolean(), false);
const text = v.fallback(v.string(), "");
const engineInfo = v.object({
  ServerVersion: text,
  /** Only Podman has it. */
  BuildahVersion: text,
  SecurityOptions: v.fallback(v.array(v.string()), []),
  CgroupVersion: text,
  MemoryLimit: flag,
  SwapLimit: flag,
  CpuCfsQuota: flag,
  PidsLimit: flag,
  DefaultRuntime: text,
  Runtimes: v.fallback(v.record(v.string(), v.object({ path: text })), {}),
});

/** Podman runs its machine's package manager to answer, so starts that come close together share one answer. */
const MAX_AGE_MS = 30_000;
const known = new Map<string, { at: number; traits: Promise<Traits> }>();

export function traitsOf({ docker, endpoint: { address } }: Engine): Promise<Traits> {
  const cached = known.get(address);
  if (cached && performance.now() - cached.at < MAX_AGE_MS) return cached.traits;
  const traits = docker.info().then(parseTraits);
  known.set(address, { at: performance.now(), traits });
  traits.catch(() => known.delete(address));
  return traits;
}

export async function isPodman(engine: Engine): Promise<boolean> {
  return (await traitsOf(engine)).product === "Podman";
}

export function parseTraits(answer: unknown): Traits {
  const info = v.parse(engineInfo, answer);
  const product = info.BuildahVersion ? "Podman" : "Docker";
  const rootless = info.SecurityOptions.includes("name=rootless");
  // Podman's flags describe the machine's cgroups v1, which it does not use when rootless. Under v2 they say nothing,
  // and its runtime fails a start whose limit it cannot set.
  const enforces = (reported: boolean): boolean =>
    product === "Podman" ? info.CgroupVersion === "2" || (reported && !rootless) : reported;
  const reported = { memoryMb: info.MemoryLimit, cpus: info.CpuCfsQuota, pids: info.PidsLimit };
  return {
    product,
    version: info.ServerVersion,
    rootless,
    unenforced: (["memoryMb", "cpus", "pids"] as const).filter((limit) => !enforces(reported[limit])),
    limitsSwap: enforces(info.SwapLimit),
    defaultRuntime: info.DefaultRuntime,
    runtimes: Object.fromEntries(Object.entries(info.Runtimes).map(([name, runtime]) => [name, runtime.path])),
  };
}

/** Returns the runtime's name, unless it is known to run programs straight on the engine's kernel. */
export function sandboxRuntime({ runtimes, defaultRuntime }: Traits, asked?: string): string | undefined {
  const name = asked ?? defaultRuntime;
  const program = path.posix.basename(runtimes[name] || name);
  return /^(runc|crun|nvidia-container-runtime|io\.containerd\.runc\.v\d)$/.test(program) ? undefined : name;
}

/** Throws if `spec` asks for something that the engine would accept without doing it. */
export function refuseUnenforced(traits: Traits, { limits, runtime, mounts }: InstanceSpec): void {
  const refuse = (message: string): never => {
    throw new SandboxError("INVALID_ARGUMENT", message);
  };
  const limit = traits.unenforced.find((name) => limits[name] !== undefined);
  if (limit) {
    const controller = { memoryMb: "memory", cpus: "cpu", pids: "pids" }[limit];
    const remedy = traits.rootless ? "use cgroups v2 and delegate it to the engine's user" : "enable it in the kernel";
    refuse(
      `${traits.product} cannot enforce limits.${limit} here, as it lacks the ${controller} cgroup controller. ` +
        `Leave the limit out, or ${remedy}.`,
    );
  }
  if (traits.product !== "Podman") return;
  if (runtime !== undefined && runtime !== traits.defaultRuntime) {
    refuse(
      `Podman's API ignores the runtime "${runtime}", and would use ${traits.defaultRuntime}. ` +
        "Make it the default in containers.conf, or use Docker.",
    );
  }
  const anonymous = mounts.find(({ source }) => isAnonymous(source));
  if (anonymous) {
    refuse(
      `Cannot mount ${anonymous.source}: Podman deletes an anonymous volume with the last container that used it. ` +
        "Copy its files to a named volume, and mount that.",
    );
  }
}
