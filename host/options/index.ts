import * as v from "valibot";
import { abortSignal, functionOf, optionsOf } from "../../common/schemas.js";
import { count, durationMs, guestPath, plainName, variables } from "../../protocol/messages.js";
import { type NetworkPolicy, networkPolicy } from "./network-policy.js";
import { type SnapshotSettings, TRIGGERS } from "./snapshots.js";
import { type SwarmOptions, swarmOptions } from "./swarm.js";

export const PROVIDER_NAMES = ["local", "docker", "swarm", "process"] as const;
export type ProviderName = (typeof PROVIDER_NAMES)[number];

export interface Mount {
  /** A path on the host. On Docker, a bare name is a volume. */
  source: string;
  /** An absolute path in the computer. */
  target: string;
  readOnly?: boolean;
}

export interface Limits {
  memoryMb?: number;
  /** How many cores' worth of time; fractions work. */
  cpus?: number;
  /** How many processes and threads. */
  pids?: number;
}

export interface ProgressEvent {
  /** What is under way, such as "install". */
  stage: string;
  /** One line of text. */
  message: string;
}

export interface TaskOptions {
  /** Records the actions of a task in a file: in this folder, or with `true` in the state folder's traces/. */
  trace?: boolean | string;
}

export interface LinkOptions extends TaskOptions {
  /** How long the guest may be silent before its calls fail with `DISCONNECTED`. Default 15,000. */
  linkTimeoutMs?: number;
  /** Told about slow work, such as installs. */
  onProgress?(event: ProgressEvent): void;
}

export interface StartOptions extends LinkOptions {
  /** Default "auto". `SANDCALL_PROVIDER` overrides "auto". "process" has no isolation. */
  provider?: ProviderName | "auto";
  /** A named computer's files and environments outlive `stop()`. */
  name?: string;
  /** Docker: the image to start from, pulled if it is missing. Default: one that sandcall builds. */
  image?: string;
  /** Docker: a user's name, or `uid:gid`. Default: the image's own, unless that is root. */
  user?: string;
  /** Docker: a runtime that the engine has, such as "runsc" (gVisor) or "kata". */
  runtime?: string;
  /** Variables for every function and command. None of the host's own are passed. */
  env?: Record<string, string>;
  mounts?: Mount[];
  limits?: Limits;
  /** What functions and commands may reach. Default "none". */
  network?: NetworkPolicy;
  /** What installs may reach, beside the registries that the host's npm and pip are set to. Default "open". */
  installNetwork?: NetworkPolicy;
  /** Pass the credentials in the host's npm and pip settings to installs. Default false. */
  registryAuth?: boolean;
  /** Starts an X server and a window manager inside the computer. Default off; `true` is 1280×800. */
  desktop?: boolean | { width?: number; height?: number };
  /** For the "swarm" provider. */
  swarm?: SwarmOptions;
  /** The id of a snapshot to start from. The other options go over its configuration. */
  snapshot?: string;
  /** When snapshots are taken, and how long they are kept. */
  snapshots?: SnapshotSettings;
  workers?: {
    /** How many calls run at once in one environment and language. Default: the cores, but from 8 to 32. */
    max?: number;
    /** How long an idle worker is kept. Default five minutes. */
    idleMs?: number;
  };
}

export type ConnectOptions = LinkOptions & (GuestAddress | DaemonAddress);

export interface DaemonAddress {
  /** A computer that the daemon is running. */
  name: string;
  /** The daemon's socket. Default: `SANDCALL_SOCKET`, else daemon.sock in the state folder. */
  socket?: string;
}

export interface GuestAddress {
  /** The `ws://` or `wss://` address that `sandcall guest` printed. */
  url: string;
  token: string;
  /** PEM certificates to trust for `wss://`, in place of the public ones. */
  ca?: string;
}

export interface AttachOptions extends LinkOptions, Pick<StartOptions, "env" | "registryAuth" | "workers"> {
  /** The name or id of a running Docker container. */
  container: string;
  /** A user's name, or `uid:gid`. Default: the container's own; if that is root, the owner of its `HOME`. */
  user?: string;
}

/** What calls and commands have in common. */
export interface RunOptions {
  /** Counts from when it starts to run. There is none by default. */
  timeoutMs?: number;
  signal?: AbortSignal;
  /** Gets text as it is written. A returned promise holds further output back until it settles. */
  onStdout?(text: string): unknown;
  onStderr?(text: string): unknown;
  /** Variables, on top of the computer's. */
  env?: Record<string, string>;
  /** Default: the computer's home folder, from which a relative path is read. */
  cwd?: string;
}

export const runEntries = {
  timeoutMs: durationMs,
  signal: abortSignal,
  onStdout: functionOf<(text: string) => unknown>(),
  onStderr: functionOf<(text: string) => unknown>(),
  env: variables,
  cwd: guestPath,
};

const trace = v.union(
  [v.boolean(), v.pipe(v.string(), v.nonEmpty("expected a folder's path"))],
  "expected true, false or a folder's path",
);
export const taskOptions: v.GenericSchema<unknown, TaskOptions> = optionsOf({ trace });

const linkEntries = { trace, linkTimeoutMs: durationMs, onProgress: functionOf<(event: ProgressEvent) => void>() };

const mount = v.pipe(
  optionsOf({ source: guestPath, target: guestPath, readOnly: v.boolean() }),
  v.check(({ source, target }) => Boolean(source && target), "a mount needs both source and target"),
) as v.GenericSchema<unknown, Mount>;

const user = v.pipe(v.string(), v.regex(/^[\w.$-]+(:[\w.$-]+)?$/, 'expected a name or "uid:gid"'));
const workers = optionsOf({ max: count, idleMs: durationMs });
const screenSide = v.pipe(count, v.minValue(64), v.maxValue(8192));

const positive = v.pipe(v.number(), v.gtValue(0), v.finite());
export const retentionEntries = { maxAgeMs: positive, maxPerComputer: count, maxTotal: count, maxTotalMb: positive };
export const snapshotSettings = optionsOf({ trigger: v.picklist(TRIGGERS), cleanup: v.boolean(), ...retentionEntries });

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

export const connectOptions: v.GenericSchema<unknown, Partial<LinkOptions & GuestAddress & DaemonAddress>> = optionsOf({
  url: v.pipe(
    v.string(),
    v.regex(/^wss?:\/\/./, "expected an address that starts with ws:// or wss://"),
    v.excludes("#", 'an address cannot hold "#"'),
    v.url(),
  ),
  token: v.pipe(v.string(), v.regex(/^[ -~]*$/, "a token is printable ASCII on one line")),
  ca: v.string(),
  name: plainName,
  socket: guestPath,
  ...linkEntries,
});

const CONTAINERS_OWN = ["network", "installNetwork", "limits", "mounts", "runtime", "image"];

export const attachOptions: v.GenericSchema<unknown, AttachOptions> = v.pipe(
  v.unknown(),
  v.rawCheck(({ dataset: { value }, addIssue }) => {
    const option = CONTAINERS_OWN.find((key) => (value as Record<string, unknown> | null)?.[key] !== undefined);
    if (!option) return;
    addIssue({
      message: `${option} cannot be enforced in a container that is already running. Set it where the container is made, or use Computer.start.`,
    });
  }),
  optionsOf({
    container: v.pipe(v.string(), v.regex(/^[a-z\d][\w.-]*$/i, "expected a container's name or id")),
    user,
    env: variables,
    registryAuth: v.boolean(),
    workers,
    ...linkEntries,
  }),
  v.check(({ container }) => container !== undefined, "expected { container }, a running container's name or id"),
) as v.GenericSchema<unknown, AttachOptions>;
