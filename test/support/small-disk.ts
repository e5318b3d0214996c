import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { errnoOf } from "../../common/errors.js";

export type SmallDisk = Awaited<ReturnType<typeof startSmallDisk>>;

/** A file system that can be filled. It is mounted in a namespace of its own, which ends when this process does. */
export async function startSmallDisk(sizeMb: number) {
  const folder = mkdtempSync(join(tmpdir(), "sandcall-disk-"));
  const line = `mount -t tmpfs -o size=${sizeMb}m tmpfs "$0" && mkdir "$0/tmp" && echo mounted && exec cat`;
  const holder = spawn("unshare", ["--map-root-user", "--mount", "sh", "-c", line, folder], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  await Promise.race([once(holder.stdout, "data"), once(holder, "exit")]);
  if (holder.exitCode !== null) throw new Error("Could not mount a tmpfs in a user namespace.");
  const outside = (name: string) => join(`/proc/${holder.pid}/root`, folder, name);
  return {
    /** Where programs that were started with `enter` find it. It has a `tmp` folder. */
    folder,
    /** The start of a command line that runs the rest in the namespace. */
    enter: ["nsenter", `--target=${holder.pid}`, "--user", "--mount", "--preserve-credentials"],
    /** The path by which this process reaches a file on it. */
    outside,
    /** Takes all the free space, with a file named `fill`. */
    fill() {
      try {
        for (const block = Buffer.alloc(2 ** 20); ; ) writeFileSync(outside("fill"), block, { flag: "a" });
      } catch (error) {
        if (errnoOf(error) !== "ENOSPC") throw error;
      }
    },
    remove() {
      holder.kill("SIGKILL");
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
