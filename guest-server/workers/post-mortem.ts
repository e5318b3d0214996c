import { SandboxError } from "../../common/errors.js";
import { oomKills } from "../processes/cgroup.js";
import type { Child } from "../processes/child.js";
import { heapFullError, oomKilledError } from "./memory.js";

/** How long a worker whose control socket has closed may take to exit by itself, and so show why. */
const EXIT_GRACE_MS = 1000;

/** Ends what is left of a worker that has stopped answering, and says how it went. */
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
