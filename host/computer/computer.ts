import { messageOf, SandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { plainName } from "../../protocol/messages.js";
import type { ManagedOptions } from "../daemon/managed.js";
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
import { Snapshots } from "../features/snapshots/index.js";
import { runTask } from "../features/task.js";
import { Tracing } from "../features/trace/tracing.js";
import { type Backing, Client } from "../link/client.js";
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
import { running } from "./active-computers.js";
import type { Pool } from "./pool/index.js";
import type { PoolOptions } from "./pool/options.js";

/** A named computer, as `Computer.list` gives it. */
export interface ComputerInfo {
  name: string;
  running: boolean;
  /** Missing if its record cannot be read, which `error` then explains. */
  id?: string;
  provider?: string;
  createdAt?: Date;
  error?: string;
}

/** An isolated place where functions and commands run. */
export class Computer implements AsyncDisposable {
  readonly id: string;
  readonly name: string | undefined;
  /** The provider that runs it; "remote" for one got by its URL. */
  readonly provider: string;
  readonly files: Files;
  readonly desktop: Desktop;
  readonly snapshots: Snapshots;
  readonly #client: Client;
  readonly #tracing: Tracing;

  static start(options: StartOptions = {}): Promise<Computer> {
    return running.track(() => Computer.startApart(options));
  }

  /** @internal Starts one that is never taken for the default. */
  static async startApart(options: StartOptions): Promise<Computer> {
    const checked = validate(startOptions, options, "Computer.start options");
    return new Computer(await (await import("../lifecycle/owned.js")).OwnedComputer.start(checked), checked);
  }

  /** Joins a computer that the daemon runs, or a guest that `sandcall guest` serves. */
  static async connect(options: ConnectOptions): Promise<Computer> {
    const { url, token, ca, name, socket, ...link } = validate(connectOptions, options, "Computer.connect options");
    if (name !== undefined && (url ?? token ?? ca) === undefined)
      return running.track(() => Computer.managed({ name, socket, ...link }));
    if (url === undefined || token === undefined || (name ?? socket) !== undefined) {
      throw new SandboxError(
        "INVALID_ARGUMENT",
        "Computer.connect needs either { url, token }, as `sandcall guest` prints them, or the { name } of a computer that the daemon runs.",
      );
    }
    return running.track(
      async () =>
        new Computer(
          await (await import("../lifecycle/remote.js")).RemoteComputer.connect({ url, token, ca, ...link }),
          link,
        ),
    );
  }

  /** @internal `connect({ name })` for the command line, which also starts what is not running. */
  static async managed(options: ManagedOptions): Promise<Computer> {
    return new Computer(await (await import("../daemon/managed.js")).DaemonComputer.connect(options), options);
  }

  /** Starts a guest in a running Docker container, which keeps its own network and limits, and outlives `stop()`. */
  static async attach(options: AttachOptions): Promise<Computer> {
    const checked = validate(attachOptions, options, "Computer.attach options");
    return running.track(
      async () =>
        new Computer(await (await import("../lifecycle/attached.js")).AttachedComputer.attach(checked), checked),
    );
  }

  /** Keeps `size` computers started, and resolves once they are ready. */
  static async pool(options: PoolOptions): Promise<Pool> {
    return (await import("./pool/index.js")).Pool.open(options);
  }

  /** The named computers, running or not. */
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

  /** @internal */
  static clientOf(computer: Computer): Client {
    return computer.#client;
  }

  /** @internal */
  static backedBy(backing: Backing): Computer {
    return new Computer(backing, {});
  }

  // Private, since the declarations would show a class whose constructor was stripped as having a public one.
  private constructor(backing: Backing, { onProgress = () => {}, trace = false }: LinkOptions) {
    this.id = backing.id;
    this.name = backing.name;
    this.provider = backing.provider;
    this.#client = new Client(backing, onProgress);
    this.#tracing = new Tracing(this.#client, trace);
    this.desktop = new Desktop(this.#client);
    this.snapshots = new Snapshots(this.#client, (options) => Computer.startApart(options));
    this.files = new Files(this.#client);
    if (backing.snapshots?.settings.trigger === "every_action")
      this.#client.addHook(snapshotAfterActions(this.#client));
  }

  /** Marks a run, and gives what `fn` gives. Snapshots that are taken in it, or around it, bear its name. */
  async task<Result>(name: string, fn: () => Result | PromiseLike<Result>, options: TaskOptions = {}): Promise<Result> {
    const { trace } = validate(taskOptions, options, "task options");
    return runTask(this.#client, name, fn, (client, work) =>
      this.#tracing.around(trace, () => snapshotAroundTask(client, work)),
    );
  }

  /** In a task, the file of its trace; elsewhere, that of the latest traced task. */
  get tracePath(): string | undefined {
    return this.#tracing.path;
  }

  /** Installs Python packages into an environment, wholly or not at all. */
  venvInstall(envName: string, requirements: readonly string[], options: InstallOptions = {}): Promise<void> {
    return this.#client.runAction({ kind: "venvInstall", inputs: () => ({ envName, requirements }) }, () =>
      install(this.#client, "pip", envName, requirements, options),
    );
  }

  /** Installs npm packages into an environment, wholly or not at all. */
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

  /** `venvInstall`, as Cua spells it. */
  venv_install(...args: Parameters<Computer["venvInstall"]>): Promise<void> {
    return this.venvInstall(...args);
  }

  /** `venvCmd`, as Cua spells it. */
  venv_cmd(...args: Parameters<Computer["venvCmd"]>): Promise<ExecResult> {
    return this.venvCmd(...args);
  }

  listEnvs(): Promise<EnvInfo[]> {
    return this.#client.runAction({ kind: "listEnvs", inputs: () => ({}), readOnly: true }, () =>
      this.#client.withConnection(({ peer }) => peer.request("listEnvs", null)),
    );
  }

  removeEnv(envName: string): Promise<void> {
    const remove = async ({ peer }: Connection): Promise<void> => {
      await peer.request("removeEnv", { env: checkEnvName(envName) });
      this.#client.installed.clear();
    };
    return this.#client.runAction({ kind: "removeEnv", inputs: () => ({ envName }) }, () =>
      this.#client.withConnection(remove),
    );
  }

  /** Runs a command to its exit. A non-zero exit is a result, not an error. */
  exec(command: Command, options: ExecOptions = {}): Promise<ExecResult> {
    return this.#client.runAction({ kind: "exec", inputs: () => ({ command }) }, () =>
      exec(this.#client, command, options),
    );
  }

  /** Starts a command, and resolves once it runs. */
  spawn(command: Command, options: SpawnOptions = {}): Promise<GuestProcess> {
    return spawn(this.#client, command, options);
  }

  /** Runs code given as text, and keeps its variables between runs. Its process starts with the first run. */
  interpreter(envName = "default", options: InterpreterOptions = {}): Interpreter {
    return new Interpreter(this.#client, envName, options);
  }

  /** Makes a port on the computer's loopback reachable on the host's, whatever the network policy. */
  forward(port: number, options: ForwardOptions = {}): Promise<Forward> {
    return this.#client.runAction({ kind: "forward", inputs: () => ({ port }), readOnly: true }, () =>
      forward(this.#client, port, options),
    );
  }

  /** Ends the computer. A named one keeps its files; one that was only connected to is left running. */
  stop(): Promise<void> {
    running.remove(this);
    return this.#client.backing.stop().finally(() => closeForwards(this.#client));
  }

  /** Ends the computer and removes its files. */
  async destroy(): Promise<void> {
    await this.#client.backing.destroy();
    running.remove(this);
    await closeForwards(this.#client);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
