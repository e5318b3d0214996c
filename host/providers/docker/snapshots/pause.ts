import { spawn } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import type Docker from "dockerode";
import { GUEST_FOLDER } from "../../guest-files.js";
import { nodeProgram } from "../../node-program.js";

/** A paused guest cannot notice that its host has died, so another process stands by to resume it. */
export async function whilePaused<Result>(container: Docker.Container, work: () => Promise<Result>): Promise<Result> {
  const program = path.join(GUEST_FOLDER, "..", "pause-watcher.cjs");
  const watcher = spawn(nodeProgram(), [program, container.id], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
    windowsHide: true,
    env: { ...process.env, NODE_OPTIONS: "", ELECTRON_RUN_AS_NODE: "1" },
  });
  await once(watcher, "spawn");
  try {
    await container.pause();
    try {
      return await work();
    } finally {
      await container.unpause();
    }
  } finally {
    watcher.kill("SIGKILL");
  }
}
