import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { count, durationMs, guestPath, plainName, variables } from "../../protocol/messages.js";
import { type LinkOptions, linkEntries } from "./link.js";
import { type NetworkPolicy, networkPolicy } from "./network-policy.js";
import { type SnapshotSettings, snapshotSettings } from "./snapshots.js";
import { type SwarmOptions, swarmOptions } from "./swarm.js";

export const PROVIDER_NAMES = ["local", "docker", "swarm", "process"] as const;
export type ProviderName = (typeof PROVIDER_NAMES)[number];

/** A file, folder or Docker volume that is visible in the computer. */
export interface Mount {
  /** A path on the host. On Docker, a bare name is a volume. */
  source: string;
  /** An absolute path in the computer. */
  target: string;
  /** Keeps the computer from writing to it. Default false. */
  readOnly?: boolean;
}

/** Limits on all of a computer's processes together. The "process" provider refuses them. */
export interface Limits {
  /** Memory, in MiB. Default: 4,096 on Docker and Swarm, and no limit on "local". */
  memoryMb?: number;
  /** CPU time, in cores. Fractions are allowed. Default: no limit. */
  cpus?: number;
  /** Processes and threads, at least 32. Default: 2,048 on Docker and Swarm, and no limit on "local". */
  pids?: number;
}

export interface StartOptions extends LinkOptions {
  /**
   * What runs the computer. "process" has no isolation. Default "auto": a named computer's own provider, else the one
   * in `SANDCALL_PROVIDER`, else "docker" if an engine answers or this is not Linux, else "local".
   */
  provider?: ProviderName | "auto";
  /** A named computer keeps its files and environments after `stop()`. Default: no name, so `stop()` removes them. */
  name?: string;
  /** Docker and Swarm: the image to start from, pulled if it is missing. Default: one that sandcall builds. */
  image?: string;
  /**
   * Docker and Swarm: a user's name, or `uid:gid`. Default: the image's user. If that is root or 1000:1000, it is
   * 1000:1000 or, on Docker on Linux with a bind mount, the host's user unless that is root.
   */
  user?: string;
  /** Docker: a runtime that the engine has, such as "runsc" (gVisor) or "kata". Default: the engine's. */
  runtime?: string;
  /** Environment variables for every function and command. The host's own are never passed. Default: none. */
  env?: Record<string, string>;
  /** Host files and folders, or Docker volumes, to make visible in the computer. Default: none. */
  mounts?: Mount[];
  /** Limits on memory, CPU and processes. Each has its own default. */
  limits?: Limits;
  /** Where functions and commands may connect to. Default "none". The "process" provider is always "open". */
  network?: NetworkPolicy;
  /** Where installs may connect to, besides the registries in the host's npm and pip settings. Default "open". */
  installNetwork?: NetworkPolicy;
  /** Passes the credentials in the host's npm and pip settings to installs. Default false. */
  registryAuth?: boolean;
  /** Starts an X server and a window manager in the computer. `true` uses the default size. Default false. */
  desktop?:
    | boolean
    | {
        /** In pixels, from 64 to 8,192. Default 1,280. */
        width?: number;
        /** In pixels, from 64 to 8,192. Default 800. */
        height?: number;
      };
  /** Options of the "swarm" provider, which other providers refuse. Each has its own default. */
  swarm?: SwarmOptions;
  /** The id of a snapshot to start from. Your options override the snapshot's, and `env` is merged. Default: none. */
  snapshot?: string;
  /** When snapshots are taken, and how long they are kept. Default: only on request, with `Retention`'s defaults. */
  snapshots?: SnapshotSettings;
  /** The processes that run sandboxed functions. Each option has its own default. */
  workers?: {
    /** How many calls run at once in each environment and language. Default: the number of cores, from 8 to 32. */
    max?: number;
    /** How long an idle worker is kept. Default 300,000 (five minutes). */
    idleMs?: number;
  };
}

const mount = v.pipe(
  optionsOf({ source: guestPath, target: guestPath, readOnly: v.boolean() }),
  v.check(({ source, target }) => Boolean(source && target), "a mount needs both source and target"),
) as v.GenericSchema<unknown, Mount>;

export const user = v.pipe(v.string(), v.regex(/^[\w.$-]+(:[\w.$-]+)?$/, 'expected a name or "uid:gid"'));
export const workers = optionsOf({ max: count, idleMs: durationMs });
const screenSide = v.pipe(count, v.minValue(64), v.maxValue(8192));

export const startEntries = {
  provider: v.picklist(["auto", ...PROVIDER_NAMES]),
  name: plainName,
  image: v.pipe(v.string(), v.nonEmpty()),
  user,
  runtime: v.pipe(v.string(), v.nonEmpty()),
  env: variables,
  mounts: v.array(mount),
  limits: optionsOf({
    memoryMb: count,
    cpus: v.pipe(v.number(), v.finite(), v.minValue(0.01)),
    pids: v.pipe(count, v.minValue(32, "a computer needs at least 32, since threads count too")),
  }),
  network: networkPolicy,
  installNetwork: networkPolicy,
  registryAuth: v.boolean(),
  workers,
  snapshot: v.string("expected a snapshot's id, such as snapshot.id"),
  snapshots: snapshotSettings,
  swarm: swarmOptions,
  desktop: v.union([v.boolean(), optionsOf({ width: screenSide, height: screenSide })]),
  ...linkEntries,
};
export const startOptions: v.GenericSchema<unknown, StartOptions> = optionsOf(startEntries);
