// Starts the processes that run users' code: pool workers and interpreter kernels, in either language.
import type { Socket } from "node:net";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import { type Methods, Peer, type PeerOptions } from "../../protocol/link/peer.js";
import { SocketLink } from "../../protocol/link/socket-link.js";
import type { Language, WorkerMethods } from "../../protocol/messages.js";
import type { Environments, EnvLease } from "../environments/index.js";
import { oomKills } from "../processes/cgroup.js";
import { Child } from "../processes/child.js";
import { PIDS_TO_START, startWhenPidsAllow } from "../processes/pid-reserve.js";
import type { ProcessSetup } from "../processes/setup.js";
import { encodeAssignment } from "./assignment.js";
import { postMortem } from "./post-mortem.js";
import { nodeWorkerCommand, type SpareWorker } from "./spare.js";

export interface WorkerSetup extends ProcessSetup {
  readonly environments: Pick<Environments, "acquire">;
  readonly spare?: Pick<SpareWorker, "take">;
}

interface Launch {
  role: "worker" | "interpreter";
  env: string;
  language: Language;
}

type Startable = Methods & Pick<WorkerMethods, "ready">;
type Control<Served extends Methods, Called extends Methods> = Pick<
  PeerOptions<Served, Called>,
  "serves" | "handlers" | "calls"
>;

const START_TIMEOUT_MS = 60_000;
const LABELS = {
  worker: { node: "Node worker", python: "Python worker" },
  interpreter: { node: "TypeScript interpreter", python: "Python interpreter" },
};

/** A process in an environment, and the server's end of its control socket. */
export class WorkerProcess<Served extends Methods, Called extends Startable> {
  readonly child: Child;
  readonly peer: Peer<Served, Called>;
  readonly #label: string;
  #oomKillsBefore = oomKills();

  /** Resolves once the process answers. It holds its environment's files until it exits. */
  static async launch<Served extends Methods, Called extends Startable>(
    setup: WorkerSetup,
    launch: Launch,
    control: Control<Served, Called>,
  ): Promise<WorkerProcess<Served, Called>> {
    const { role, env, language } = launch;
    // An install replaces workers, but an interpreter keeps its process and so has to see the new packages.
    const lease = await setup.environments.acquire(env, language, role === "interpreter");
    return startWhenPidsAllow(PIDS_TO_START[language], async () => {
      const child = await spawn(setup, launch, lease).catch((error: unknown) => {
        lease.release();
        throw error;
      });
      void child.exited.then(() => lease.release());
      const launched = new WorkerProcess(child, LABELS[role][language], control);
      await launched.#waitUntilReady();
      return launched;
    });
  }

  private constructor(child: Child, label: string, control: Control<Served, Called>) {
    this.child = child;
    this.#label = label;
    this.peer = new Peer({
      ...control,
      link: new SocketLink(controlSocket(child)),
      opener: true,
      closedError: (reason) => new SandboxError("WORKER_CRASHED", reason),
    });
    // A forked child may hold the control socket open after the process itself has exited.
    void child.exited.then(() => setImmediate(() => this.peer.close("exited")));
  }

  /** Call before each run, so that `postMortem` does not blame it for an earlier out-of-memory kill. */
  recordOomKills(maxAgeMs?: number): void {
    this.#oomKillsBefore = oomKills(maxAgeMs);
  }

  /** Kills the process and all its descendants. */
  kill(): Promise<void> {
    return this.child.family.kill();
  }

  /** Returns the error for a process that stopped answering. `when` is a phrase such as "during the call". */
  postMortem(when: string): Promise<SandboxError> {
    return postMortem(this.child, this.#label, when, this.#oomKillsBefore);
  }

  async #waitUntilReady(): Promise<void> {
    const timer = setTimeout(() => this.kill(), START_TIMEOUT_MS);
    try {
      await this.peer.request("ready", null);
    } catch {
      throw await this.postMortem("as it started");
    } finally {
      clearTimeout(timer);
    }
  }
}

async function spawn(setup: WorkerSetup, launch: Launch, lease: EnvLease): Promise<Child> {
  const { role, env, language } = launch;
  const isNode = language === "node";
  const variables = { ...setup.variables, ...lease.variables };
  let child = isNode && role === "worker" ? await setup.spare?.take() : undefined;
  if (!child) {
    await setup.requirePids(language);
    const options = { variables, cwd: setup.home, control: true, watchdog: isNode && role === "interpreter" };
    child = await Child.start(commandFor(launch, lease, variables), options);
  }
  if (isNode) controlSocket(child).write(encodeAssignment({ env, npmFolder: lease.npmFolder, variables }));
  return child;
}

function commandFor({ role, env, language }: Launch, lease: EnvLease, variables: Record<string, string>): string[] {
  if (language === "python") return [lease.python as string, "-u", path.join(__dirname, "python", `${role}.py`), env];
  const command = nodeWorkerCommand(variables);
  // Node's check of its async stack would abort the process when the watchdog terminates a callback.
  return role === "worker" ? command : [...command.toSpliced(1, 0, "--no-force-async-hooks-checks"), "interpreter"];
}

function controlSocket(child: Child): Socket {
  return child.process.stdio[3] as Socket;
}
