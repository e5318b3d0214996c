import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SandboxError } from "../../../../common/errors.js";
import { GUEST_FOLDER } from "../../guest-files.js";
import { nodeProgram } from "../../node-program.js";
import { SYSTEM_PATH } from "../../programs.js";
import type { InstanceSpec, SnapshotContents } from "../../provider.js";
import { FOLDERS } from "../layout.js";
import type { Job, Outcome } from "./copier/job.js";
import { freeze } from "./freeze.js";

/** `launcher` is the pid of the instance's launcher, if it still runs. */
export async function capture(
  spec: InstanceSpec,
  snapshot: SnapshotContents,
  previous: SnapshotContents | undefined,
  launcher: number | undefined,
): Promise<number> {
  const roots = { home: join(spec.folder, FOLDERS.home), temp: join(spec.folder, FOLDERS.temp) };
  const job: Job = { kind: "capture", roots, snapshot: snapshot.folder, previous: previous?.folder };
  const thaw = await freeze(launcher);
  try {
    return await runCopier(job, "The snapshot was not taken", thaw);
  } finally {
    thaw();
  }
}

export async function unpack(snapshot: SnapshotContents, { folder, name }: InstanceSpec): Promise<void> {
  const roots = { home: join(folder, FOLDERS.home), temp: join(folder, FOLDERS.restoredTemp) };
  const job: Job = {
    kind: "unpack",
    roots,
    snapshot: snapshot.folder,
    staging: join(folder, "staging"),
    durable: name !== undefined,
  };
  await runCopier(job, `The snapshot "${snapshot.id}" was not restored`);
}

/** `onRead` is called once the copier has finished reading the computer's files, and only waits for the disk. */
async function runCopier(job: Job, failure: string, onRead = () => {}): Promise<number> {
  // Detached, so that a Ctrl-C does not end it while it has a file mode to restore. It exits when its parent has gone.
  const copier = spawn(nodeProgram(), [join(GUEST_FOLDER, "copier.cjs"), String(process.pid), JSON.stringify(job)], {
    cwd: "/",
    env: { PATH: SYSTEM_PATH, ELECTRON_RUN_AS_NODE: "1" },
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  let printed = "";
  copier.stdout.setEncoding("utf8").on("data", (chunk: string) => {
    printed += chunk;
    onRead();
  });
  const [[code, signal], errors] = await Promise.all([once(copier, "close"), text(copier.stderr)]);
  const outcome: Outcome =
    code === 0 ? JSON.parse(printed) : { error: `the copying process ended with ${signal ?? code}. ${errors}`.trim() };
  if ("error" in outcome) throw new SandboxError(outcome.code ?? "UNAVAILABLE", `${failure}: ${outcome.error}`);
  return outcome.bytes;
}
