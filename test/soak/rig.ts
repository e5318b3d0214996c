import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { Computer } from "sandcall";
import { newToken } from "../../common/access.js";
import { heldBytes } from "../support/held-bytes.mjs";
import { startRelay } from "../support/relay.js";
import { startSmallDisk } from "../support/small-disk.js";
import { makeMemoryLimit } from "./memory-limit.js";

export type Rig = Awaited<ReturnType<typeof startRig>>;
export type Resources = Awaited<ReturnType<Rig["resources"]>>;

const CLI = fileURLToPath(new URL("../../dist/cli.js", import.meta.url));
const DISK_MB = 128;
const PROBE = new URL("guest-probe.mjs", import.meta.url).href;

/** One `Computer`, linked through a relay to a standalone guest that can be killed and started again in its home. */
export async function startRig() {
  // Off the guest's disk, so that calls can record themselves while that is full.
  const records = mkdtempSync(join(tmpdir(), "sandcall-soak-"));
  const disk = await startSmallDisk(DISK_MB);
  const home = disk.folder;
  const memory = makeMemoryLimit();
  const token = newToken();
  // Every process of every guest inherits SOAK_HOME, so an orphan is still found.
  const env = { PATH: process.env.PATH, SANDCALL_TOKEN: token, SOAK_HOME: home, TMPDIR: join(home, "tmp") };
  const processes = () => processesWith(`SOAK_HOME=${home}\0`);
  let guest: ChildProcess;
  let port: number;

  async function startGuest() {
    const args = ["--expose-gc", "--import", PROBE, CLI, "guest", "--port", "0", "--home", home];
    const [program, ...rest] = [...(memory?.enter ?? []), ...disk.enter, process.execPath, ...args];
    guest = spawn(program, rest, { env, stdio: ["ignore", "pipe", "inherit", "ipc"] });
    const [printed] = await once(guest.stdout as Readable, "data");
    port = Number(/:(\d+)$/m.exec(String(printed))?.[1]);
  }

  await startGuest();
  const relay = await startRelay(() => port);
  const computer = await Computer.connect({ url: relay.url, token });
  return {
    records,
    disk,
    memory,
    computer,
    relay,
    processes,
    async replaceGuest() {
      guest.kill("SIGKILL");
      await once(guest, "exit");
      // Anything may take the old port, so nothing is relayed until there is a new one.
      relay.down();
      await startGuest();
      relay.up();
    },
    async resources() {
      guest.send("measure");
      const [guestBytes] = await once(guest, "message");
      return {
        "host memory": await heldBytes(),
        "guest memory": guestBytes as number,
        "host descriptors": descriptorsOf(process.pid),
        "guest descriptors": descriptorsOf(guest.pid),
        processes: processes().length,
      };
    },
    /** Synchronous, so that it can run as the process exits. */
    remove() {
      for (const pid of processes()) kill(pid);
      disk.remove();
      rmSync(records, { recursive: true, force: true, maxRetries: 5 });
      memory?.remove();
    },
  };
}

export function kill(pid: number) {
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It is already gone.
  }
}

/** Leaves out the guest's stock of unused pipes, which varies. Of those alone it holds both ends. */
function descriptorsOf(pid: number | undefined): number {
  const targets = readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return [];
    }
  });
  const inStock = (target: string) =>
    target.includes("sandcall-pipes-") && targets.indexOf(target) !== targets.lastIndexOf(target);
  return targets.filter((target) => !inStock(target)).length;
}

function processesWith(variable: string): number[] {
  const has = (pid: number) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, "utf8").includes(variable);
    } catch {
      return false;
    }
  };
  return readdirSync("/proc").map(Number).filter(has);
}
