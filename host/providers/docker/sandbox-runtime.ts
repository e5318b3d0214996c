// Runtimes with a kernel of their own, such as gVisor. They may keep files from the engine, and die at a limit.
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { within } from "../../../common/within.js";
import type { InstanceSpec } from "../provider.js";
import type { Entry } from "./deliver.js";
import { type Engine, ignoreStatus } from "./engine.js";
import { execIn } from "./launch.js";
import { readDockerRecord, writeDockerRecord } from "./record.js";
import { DEFAULT_LIMITS, mountTarget } from "./settings.js";

const MOUNTS_TIMEOUT_MS = 60_000;
const EVENTS_WAIT_MS = 1000;
/** Only the shell's own commands, since an image need not have `cat`. */
const PRINT_MOUNTS = 'while read -r line; do printf "%s\\n" "$line"; done </proc/mounts';

/** gVisor covers an empty /tmp with a file system in its own memory, which no commit would hold. */
export function entriesToKeepTmp({ mounts }: InstanceSpec): Entry[] {
  if (mounts.some((mount) => mountTarget(mount) === "/tmp")) return [];
  return [{ name: "/tmp/.sandcall-keep", mode: 0o444 }];
}

export function overlayError(runtime: string, loss: string): SandboxError {
  return new SandboxError(
    "INVALID_ARGUMENT",
    `The runtime "${runtime}" keeps written files in an overlay of its own, so ${loss}. Add "--overlay2=none" to ` +
      "its runtimeArgs in the engine's daemon.json, and restart the engine.",
  );
}

/** Refuses a running container that would lose files which must outlive it, and notes whether a snapshot would. */
export async function checkOverlays(container: Docker.Container, spec: InstanceSpec, runtime: string): Promise<void> {
  const table = await readMounts(container);
  if (!table.some(({ target }) => target === "/")) {
    // A container that has ended already has a reason of its own, which the post-mortem gives.
    if (!(await ignoreStatus(container.inspect()))?.State.Running) return;
    throw new SandboxError("UNAVAILABLE", `Could not read /proc/mounts under the runtime "${runtime}". Try again.`);
  }
  // An overlay of the engine's own has "overlay" as its source.
  const overlaid = table.filter(({ source, type }) => source === "none" && type === "overlay").map((row) => row.target);
  const mount = spec.mounts.find((each) => !each.readOnly && overlaid.includes(mountTarget(each)));
  if (mount) throw overlayError(runtime, `nothing that is written to ${mount.target} would reach ${mount.source}`);
  const overlayRuntime = overlaid.includes("/") ? runtime : undefined;
  if (overlayRuntime && spec.name !== undefined)
    throw overlayError(runtime, `the computer "${spec.name}" would lose them when it stops`);
  const record = readDockerRecord(spec.folder);
  if (record && overlayRuntime) writeDockerRecord(spec.folder, { ...record, overlayRuntime }, false);
}

async function readMounts(container: Docker.Container): Promise<{ source: string; target: string; type: string }[]> {
  const stream = await execIn(container, { Cmd: ["/bin/sh", "-c", PRINT_MOUNTS], WorkingDir: "/" }).catch(() => {});
  if (!stream) return [];
  const output = text(stream).catch(() => "");
  await within(MOUNTS_TIMEOUT_MS, output);
  stream.hangUp();
  return (await output).split("\n").map((line) => {
    const [source = "", escaped = "", type = ""] = line.split(" ");
    const target = escaped.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
    return { source, target, type };
  });
}

/**
 * Names the limit that ended the runtime, if one did. It reads the engine's events, because a container that removes
 * itself cannot be inspected.
 */
export async function describeFatalLimit(
  { docker }: Engine,
  container: Docker.Container,
  { limits }: InstanceSpec,
  runtime: string,
): Promise<string | undefined> {
  const seen = new Set<string>();
  const events = (await docker.getEvents({ since: 1, filters: { container: [container.id] } })) as Readable;
  const read = async (): Promise<void> => {
    for await (const line of createInterface({ input: events })) {
      const { Action } = JSON.parse(line);
      // A named computer's earlier runs come first.
      if (Action === "start") seen.clear();
      seen.add(Action);
    }
  };
  await within(
    EVENTS_WAIT_MS,
    read().catch(() => {}),
  );
  events.destroy();
  const { memoryMb = DEFAULT_LIMITS.memoryMb, pids = DEFAULT_LIMITS.pids } = limits;
  if (seen.has("oom"))
    return `It used up its ${memoryMb} MB of memory, which under "${runtime}" ends the whole computer. Raise limits.memoryMb.`;
  if (seen.has("kill") || !seen.has("die")) return undefined;
  return (
    `The runtime "${runtime}" itself ended. It does so at the limit of ${pids} processes, which also counts its own ` +
    "threads. Start fewer, or raise limits.pids."
  );
}
