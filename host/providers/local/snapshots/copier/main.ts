// The program that copies a computer's files to a snapshot, or back. It is a process of its own, so that it can use
// blocking calls, which are several times faster for small files, and keep the host's event loop and memory out of it.
import { writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { errnoOf, messageOf, SandboxError } from "../../../../../common/errors.js";
import { capture } from "./capture.js";
import { flush, flushFileSystem } from "./files.js";
import type { Job, Outcome } from "./job.js";
import { MANIFEST_FILES } from "./manifest.js";
import { unpack } from "./unpack.js";

/** With more new files than this, flushing the whole file system is faster. */
const MOST_SINGLE_FLUSHES = 100;

function run(job: Job): number {
  if (job.kind === "unpack") {
    unpack(job);
    if (job.durable) flushFileSystem(job.roots.home);
    return 0;
  }
  const { bytes, store } = capture(job);
  // Any output tells the host that the guest may resume.
  writeSync(1, "\n");
  const entry = dirname(job.snapshot);
  const folders = [store.folder, job.snapshot, entry, dirname(entry)];
  if (store.written.length > MOST_SINGLE_FLUSHES) flushFileSystem(job.snapshot);
  else [...store.written, ...MANIFEST_FILES.map((name) => join(job.snapshot, name)), ...folders].forEach(flush);
  return bytes;
}

function attempt(job: Job): Outcome {
  try {
    return { bytes: run(job) };
  } catch (error) {
    if (error instanceof SandboxError) return { error: error.message, code: error.code };
    if (errnoOf(error) !== "ENOSPC" && errnoOf(error) !== "EDQUOT") return { error: messageOf(error) };
    return {
      code: "LIMIT_EXCEEDED",
      error: `no space is left on the disk of ${dirname(dirname(job.snapshot))}. Free some, or delete snapshots.`,
    };
  }
}

writeSync(1, JSON.stringify(attempt(JSON.parse(process.argv[3] as string))));
