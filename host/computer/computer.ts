import { messageOf, SandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { plainName } from "../../protocol/messages.js";
import type { DaemonComputerOptions } from "../daemon/computer.js";
import {
  type Command,
  type ExecOptions,
  type ExecResult,
  exec,
  type GuestProcess,
  type SpawnOptions,
  spawn,
} from "../features/commands.js";
import { Desktop } from "../features/desktop.js";
import { checkEnvName, type EnvInfo, type InstallOptions, install } from "../features/environments.js";
import { Files } from "../features/files.js";
import { closeForwards, type Forward, type ForwardOptions, forward } from "../features/forward.js";
import { Interpreter, type InterpreterOptions } from "../features/interpreter/index.js";
import { snapshotAfterActions, snapshotAroundTask } from "../features/snapshots/automatic.js";
import { Snapshots as SnapshotsOf } from "../features/snapshots/index.js";
import { runTask } from "../features/task.js";
import { Tracing } from "../features/trace/tracing.js";
import { Client, type ComputerBackend } from "../link/client.js";
import type { Connection } from "../link/connection.js";
import {
  type AttachOptions,
  attachOptions,
  type ConnectOptions,
  connectOptions,
  type LinkOptions,
  type StartOptions,
  startOptions,
  type TaskOptions,
  taskOptions,
} from "../options/index.js";
import { findClient, registerClient } from "./clients.js";
import { addDefaultCandidate, removeDefaultCandidate, setDefaultClient } from "./default-computer.js";
import type { Pool as PoolOf } from "./pool/index.js";
import type { PoolOptions as PoolOptionsOf } from "./pool/options.js";

/** Keeps computers started, so that one is ready when it is needed. `Computer.pool` returns it. */
export type Pool = PoolOf<Computer>;
/** The options of `Computer.pool`. */
export type PoolOptions = PoolOptionsOf<Computer>;
/** The type of `computer.snapshots`. */
export type Snapshots = SnapshotsOf<Computer>;

/** A named computer, as `Computer.list` returns it. */
export interface ComputerInfo {
  name: string;
  /** Whether any process is running it now. */
  running: boolean;
  /** `id`, `provider` and `createdAt` are missing if its record cannot be read. */
  id?: string;
  provider?: string;
  createdAt?: Date;
  /** Why its record cannot be read. */
  error?: string;
}

/** An isolated machine that runs functions and commands, and can have a desktop. */
export class Computer implements AsyncDisposable {
  /** Identifies the computer in snapshots and traces. */
  readonly id: string;
  /** Undefined unless the computer was given a name. */
  readonly name: string | undefined;
  /** The provider that runs it; "remote" if it was connected to by its URL. */
  readonly provider: string;
  /** Reads, writes and transfers its files. */
  readonly files: Files;
  /** Takes screenshots, and sends clicks and keystrokes. */
  readonly desktop: Desktop;
  /** Creates, restores and forks its snapshots. */
  readonly snapshots: Snapshots;
  readonly #client: Client;
  readonly #tracing: Tracing;

  /** Starts a computer, and resolves once it is ready for calls. */
  static start(options: StartOptions = {}): Promise<Computer> {
    return addDefaultCandidate(Computer.#start(options));
  }

  /** Forks and pool members are started with this directly, so that they never become the default computer. */
  static async #start(options: StartOptions): Promise<Computer> {
    const checked = validate(startOptions, options, "Computer.start options");
    return new Computer(await (await import("../lifecycle/owned.js")).OwnedComputer.start(checked), checked);
  }

  /** Connects to a computer that the daemon runs, or a guest that `sandcall guest` serves. */
  static async connect(options: ConnectOptions): Promise<Computer> {
    const { url, token, ca, name, socket, ...link } = validate(connectOptions, options, "Computer.connect options");
    if (name !== undefined && (url ?? token ?? ca) === undefined)
      return addDefaultCandidate(Computer.connectToDaemon({ name, socket, ...link }));
    if (url === undefined || token === undefined || (name ?? socket) !== undefined) {
      throw new SandboxError(
        "INVALID_ARGUMENT",
        "Computer.connect needs either { url, token }, as `sandcall guest` prints them, or the { name } of a computer that the daemon runs.",
      );
    }
    const connecting = import("../lifecycle/remote.js").then(({ RemoteComputer }) =>
      RemoteComputer.connect({ url, token, ca, ...link }),
    );
    return addDefaultCandidate(connecting.then((backend) => new Computer(backend, link)));
  }

  /** @internal `connect({ name })` for the command line, which also starts what is not running. */
  static async connectToDaemon(options: DaemonComputerOptions): Promise<Computer> {
    return new Computer(await (await import("../daemon/computer.js")).DaemonComputer.connect(options), options);
  }

  /** Starts a guest in a running Docker container, which keeps its own network and limits, and outlives `stop()`. */
  static async attach(options: AttachOptions): Promise<Computer> {
    const checked = validate(attachOptions, options, "Computer.attach options");
    const attaching = import("../lifecycle/attached.js").then(({ AttachedComputer }) =>
      AttachedComputer.attach(checked),
    );
    return addDefaultCandidate(attaching.then((backend) => new Computer(backend, checked)));
  }

  /** Keeps `size` computers started, and resolves once they are ready. */
  static async pool(options: PoolOptions): Promise<Pool> {
    return (await import("./pool/index.js")).Pool.open(options, Computer.#start);
  }

  /** Lists the named computers, running or not. */
  static async list(): Promise<ComputerInfo[]> {
    const { namedFolders, readComputer } = await import("../state/computers.js");
    return Promise.all(
      namedFolders().map(async ({ name, folder, isRunning }) => {
        const info = { name, running: await isRunning() };
        try {
          const record = readComputer(folder);
          if (!record) return { ...info, error: `${folder} has no record.` };
          return { ...info, id: record.id, provider: record.provider, createdAt: new Date(record.createdAt) };
        } catch (error) {
          return { ...info, error: messageOf(error) };
        }
      }),
    );
  }

  /** Removes a named computer that is not running, with its files. */
  static async remove(name: string): Promise<void> {
    await (await import("../lifecycle/owned.js")).removeNamed(validate(plainName, name, "computer name"));
  }

  // Private rather than internal: with its constructor stripped from the declarations, a class seems to have a public one.
  private constructor(backend: ComputerBackend, { onProgress = () => {}, trace = false }: LinkOptions) {
    this.id = backend.id;
    this.name = backend.name;
    this.provider = backend.provider;
    this.#client = new Client(backend, onProgress);
    registerClient(this, this.#client);
    this.#tracing = new Tracing(this.#client, trace);
    this.desktop = new Desktop(this.#client);
    this.snapshots = new SnapshotsOf(this.#client, Computer.#start);
    this.files = new Files(this.#client);
    if (backend.snapshots?.settings.trigger === "every_action")
      this.#client.addHook(snapshotAfterActions(this.#client));
  }

  /** Runs `fn` as a named task, and returns its result. The task's trace and snapshots are labelled with the name. */
  async task<Result>(name: string, fn: () => Result | PromiseLike<Result>, options: TaskOptions = {}): Promise<Result> {
    const { trace } = validate(taskOptions, options, "task options");
    return runTask(this.#client, name, fn, (client, work) =>
      this.#tracing.around(trace, () => snapshotAroundTask(client, work)),
    );
  }

  /** The path of the current task's trace. Outside a task, that of the latest traced task. */
  get tracePath(): string | undefined {
    return this.#tracing.path;
  }

  /** Installs Python packages into an environment, all of them or none. */
  venvInstall(envName: string, requirements: readonly string[], options: InstallOptions = {}): Promise<void> {
    return this.#client.runAction({ kind: "venvInstall", inputs: () => ({ envName, requirements }) }, () =>
      install(this.#client, "pip", envName, requirements, options),
    );
  }

  /** Installs npm packages into an environment, all of them or none. */
  npmInstall(envName: string, packages: readonly string[], options: InstallOptions = {}): Promise<void> {
    return this.#client.runAction({ kind: "npmInstall", inputs: () => ({ envName, packages }) }, () =>
      install(this.#client, "npm", envName, packages, options),
    );
  }

  /** Runs a command with the environment's Python and npm programs on its `PATH`. */
  async venvCmd(envName: string, command: Command, options: Omit<ExecOptions, "envName"> = {}): Promise<ExecResult> {
    return this.#client.runAction({ kind: "venvCmd", inputs: () => ({ envName, command }) }, () =>
      exec(this.#client, command, { ...options, envName: checkEnvName(envName) }),
    );
  }

  /** `venvInstall`, under the name that Cua uses. */
  venv_install(...args: Parameters<Computer["venvInstall"]>): Promise<void> {
    return this.venvInstall(...args);
  }

  /** `venvCmd`, under the name that Cua uses. */
  venv_cmd(...args: Parameters<Computer["venvCmd"]>): Promise<ExecResult> {
    return this.venvCmd(...args);
  }

  /** Lists the environments, and the packages installed in each. */
  listEnvs(): Promise<EnvInfo[]> {
    return this.#client.runAction({ kind: "listEnvs", inputs: () => ({}), readOnly: true }, () =>
      this.#client.withConnection(({ peer }) => peer.request("listEnvs", null)),
    );
  }

  /** Deletes an environment and its packages. */
  removeEnv(envName: string): Promise<void> {
    const remove = async ({ peer }: Connection): Promise<void> => {
      await peer.request("removeEnv", { env: checkEnvName(envName) });
      this.#client.installed.clear();
    };
    return this.#client.runAction({ kind: "removeEnv", inputs: () => ({ envName }) }, () =>
      this.#client.withConnection(remove),
    );
  }

  /** Runs a command and waits for it to exit. A non-zero exit code is returned, not thrown. */
  exec(command: Command, options: ExecOptions = {}): Promise<ExecResult> {
    return this.#client.runAction({ kind: "exec", inputs: () => ({ command }) }, () =>
      exec(this.#client, command, options),
    );
  }

  /** Starts a command, and resolves once it runs. */
  spawn(command: Command, options: SpawnOptions = {}): Promise<GuestProcess> {
    return spawn(this.#client, command, options);
  }

  /**
   * Returns an interpreter, which runs code given as text and keeps its variables. Its process starts with the first run.
   * @param envName The environment whose packages it can import. Default "default".
   */
  interpreter(envName = "default", options: InterpreterOptions = {}): Interpreter {
    return new Interpreter(this.#client, envName, options);
  }

  /** Makes a port on the computer's loopback reachable on the host's, whatever the network policy. */
  forward(port: number, options: ForwardOptions = {}): Promise<Forward> {
    return this.#client.runAction({ kind: "forward", inputs: () => ({ port }), readOnly: true }, () =>
      forward(this.#client, port, options),
    );
  }

  /** Stops the computer. A named one keeps its files; one that was only connected to is left running. */
  stop(): Promise<void> {
    removeDefaultCandidate(this.#client);
    return this.#client.backend.stop().finally(() => closeForwards(this.#client));
  }

  /** Stops the computer and deletes its files. */
  async destroy(): Promise<void> {
    await this.#client.backend.destroy();
    removeDefaultCandidate(this.#client);
    await closeForwards(this.#client);
  }

  /** Calls `stop()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}

/** Sets the computer for calls that name none. `undefined` clears the setting. */
export function setDefaultComputer(computer: Computer | undefined): void {
  const client = findClient(computer);
  if (computer !== undefined && !client) {
    throw new SandboxError("INVALID_ARGUMENT", "setDefaultComputer takes a Computer. Await Computer.start() first.");
  }
  setDefaultClient(client);
}
