import { SandboxError } from "../../common/errors.js";
import { oomKills } from "../processes/cgroup.js";
import type { Child } from "../processes/child.js";
import { heapFullError, oomKilledError } from "./memory.js";

/** How long to wait for a worker to exit by itself, so that its exit status shows the real cause. */
const EXIT_GRACE_MS = 1000;

/** Kills a worker that has stopped answering, with its descendants, and returns an error that says how it ended. */
export async function postMortem(
  child: Child,
  label: string,
  when: string,
  oomKillsBefore: number,
): Promise<SandboxError> {
  const timer = setTimeout(() => child.process.kill("SIGKILL"), EXIT_GRACE_MS);
  const { exitCode, signal } = await child.exited;
  clearTimeout(timer);
  await child.family.kill();
  await child.flushOutput();
  const { tail } = child.stderr;
  if (signal === "SIGABRT" && tail.includes("heap out of memory")) return heapFullError();
  if (signal === "SIGKILL" && oomKills() > oomKillsBefore) return oomKilledError(`the ${label} ${when}`);
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  return new SandboxError("WORKER_CRASHED", `The ${label} ${how} ${when}.${tail && ` Its last output:\n${tail}`}`);
}
