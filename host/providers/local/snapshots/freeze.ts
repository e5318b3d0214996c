// Pauses a guest's processes with SIGSTOP, which needs no cgroup. A host that is killed meanwhile leaves nothing
// frozen: the launcher and the namespace's pid 1 get SIGKILL when it dies, and that ends stopped processes too.
import { readdir, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";

/** A process that waits in the kernel, or that another keeps waking, may never be seen to stop. */
const FREEZE_TIMEOUT_MS = 2_000;

/**
 * Returns a function that resumes them, and is safe to call twice. Processes that were already stopped stay stopped.
 */
export async function freeze(launcher: number | undefined): Promise<() => void> {
  const stopped: number[] = [];
  const seen = new Set<number>();
  const deadline = Date.now() + FREEZE_TIMEOUT_MS;
  // Parents stop first and resume last, so that no shell sees its job stop, and moves it to the background.
  const stopChildren = async (parent: number): Promise<void> => {
    for (const pid of await childrenOf(parent)) {
      if (!seen.has(pid) && (await isRunning(pid))) {
        signal(pid, "SIGSTOP");
        stopped.push(pid);
        while ((await isRunning(pid)) && Date.now() < deadline) await sleep(1);
      }
      seen.add(pid);
      await stopChildren(pid);
    }
  };
  // Pid 1 only reaps, and `unshare` would stop with it. It may adopt a process during a pass, hence the next pass.
  for (const init of launcher === undefined ? [] : await childrenOf(launcher)) {
    let known: number;
    do {
      known = seen.size;
      await stopChildren(init);
    } while (seen.size > known && Date.now() < deadline);
  }
  return () => {
    for (const pid of stopped.splice(0).reverse()) signal(pid, "SIGCONT");
  };
}

async function childrenOf(pid: number): Promise<number[]> {
  return (await ofEachThread(pid, "children")).flatMap((list) => list.match(/\d+/g) ?? []).map(Number);
}

async function isRunning(pid: number): Promise<boolean> {
  // The state follows the program's name, which may itself hold brackets.
  return (await ofEachThread(pid, "stat")).some((stat) => /^\) [^TtZX]/.test(stat.slice(stat.lastIndexOf(")"))));
}

/** What has ended meanwhile reads as empty. */
async function ofEachThread(pid: number, file: string): Promise<string[]> {
  const threads = await readdir(`/proc/${pid}/task`).catch(() => []);
  return Promise.all(threads.map((id) => readFile(`/proc/${pid}/task/${id}/${file}`, "latin1").catch(() => "")));
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended.
  }
}
