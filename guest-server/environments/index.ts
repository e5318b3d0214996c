import { homedir } from "node:os";
import { join } from "node:path";
import { abortedError, errnoOf, SandboxError, timeoutError } from "../../common/errors.js";
import { setRunTimeout } from "../run-timeout.js";
import { pythonMissing } from "./base-python.js";
import { Environment, type HeldGeneration } from "./environment.js";
import { namesIn } from "./folders.js";
import { type InstallOutcome, type InstallRequest, install } from "./install.js";
import { fingerprintOf, npmPackages, pipPackages } from "./inventory.js";
import { parseRequirement } from "./requirements.js";
import { importVariables } from "./supplied.js";

export interface EnvLease {
  /** Holds package.json and node_modules. */
  npmFolder: string;
  /** The venv's interpreter, unless the lease is for Node or the guest has no Python. */
  python: string | undefined;
  /** PATH, VIRTUAL_ENV, NODE_PATH and, for a command, NODE_OPTIONS. */
  variables: Record<string, string>;
  release(): void;
}

interface Options {
  root: string;
  /** The guest's base process environment. */
  variables(): Record<string, string>;
  /** The environment's packages changed, or it was removed: what a worker has loaded from it is stale. */
  onChange(env: string): void;
}

/** The guest's named environments. Each is one venv and one npm project, made on first use. */
export class Environments {
  readonly #options: Options;
  readonly #known = new Map<string, Environment>();

  constructor(options: Options) {
    this.#options = options;
  }

  /**
   * The lease keeps the environment's files in place, whatever is installed or removed meanwhile.
   * With `follow`, its paths lead to what is installed later.
   */
  async acquire(env: string, use: "node" | "python" | "command", follow = use === "command"): Promise<EnvLease> {
    const environment = this.#named(env);
    let held: HeldGeneration;
    try {
      // Node functions get the venv too, since they may start Python, but they skip the slow probe for it.
      held = await environment.hold({ probe: use !== "node", follow });
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      if (use !== "command") throw diskFull(`Could not set up the environment "${env}"`, error);
      // The command may be the one that makes room, so it runs without the environment.
      return { npmFolder: "", python: undefined, variables: {}, release() {} };
    }
    const { generation, release } = held;
    if (use === "python" && !generation.python) {
      release();
      throw pythonMissing();
    }
    const before = use === "command" ? fingerprintOf(generation) : undefined;
    const base = this.#options.variables();
    return {
      npmFolder: generation.npmFolder,
      python: use === "node" ? undefined : generation.python,
      variables: { ...generation.variables(base), ...(use === "command" && importVariables(generation, base)) },
      release: () => {
        release();
        // The command may have been `pip install` or `npm install`.
        if (before !== undefined && before !== fingerprintOf(generation)) this.#options.onChange(env);
      },
    };
  }

  async install(request: InstallRequest): Promise<InstallOutcome> {
    const { env, manager, packages, timeoutMs } = request;
    const variables = this.#options.variables();
    const home = variables.HOME ?? homedir();
    const requirements = packages.map((text) => parseRequirement(manager, text, home));
    const environment = this.#named(env);

    const stop = new AbortController();
    const abort = () => stop.abort(abortedError(request.signal));
    if (request.signal.aborted) abort();
    request.signal.addEventListener("abort", abort);
    const timer =
      timeoutMs === undefined
        ? undefined
        : setRunTimeout(() => stop.abort(timeoutError(`The ${manager} install into "${env}"`, timeoutMs)), timeoutMs);
    try {
      return await environment.enqueue(stop.signal, async () => {
        const outcome = await install(environment, { ...request, signal: stop.signal, requirements, variables, home });
        if (outcome === "installed") this.#options.onChange(env);
        return outcome;
      });
    } catch (error) {
      throw isDiskFull(error) ? diskFull(`Could not install into "${env}", which is as it was`, error) : error;
    } finally {
      clearTimeout(timer);
      request.signal.removeEventListener("abort", abort);
    }
  }

  async list(): Promise<{ name: string; pip: Record<string, string>; npm: Record<string, string> }[]> {
    const names = namesIn(this.#options.root).filter((name) => this.#named(name).exists);
    const listed = [];
    for (const name of names.sort()) listed.push({ name, ...(await packagesOf(this.#named(name))) });
    return listed;
  }

  async remove(env: string): Promise<void> {
    const environment = this.#named(env);
    await environment.enqueue(undefined, async () => {
      if (!environment.unpublish()) {
        throw new SandboxError(
          "NOT_FOUND",
          `There is no environment named "${env}". listEnvs() shows those there are.`,
        );
      }
      this.#options.onChange(env);
      await environment.sweep();
    });
  }

  #named(env: string): Environment {
    let environment = this.#known.get(env);
    if (!environment) {
      environment = new Environment(join(this.#options.root, env), this.#options.variables);
      this.#known.set(env, environment);
    }
    return environment;
  }
}

function isDiskFull(error: unknown): boolean {
  return ["ENOSPC", "EDQUOT"].includes(errnoOf(error) ?? "");
}

function diskFull(failure: string, cause: unknown): SandboxError {
  return new SandboxError("LIMIT_EXCEEDED", `${failure}: the disk is full. Remove files, then try again.`, { cause });
}

async function packagesOf(environment: Environment): Promise<Record<"pip" | "npm", Record<string, string>>> {
  try {
    const stored = environment.current();
    // Opening the environment points its venv at the Python that is there now, which may be another version.
    if (stored?.record.python && !stored.python) {
      await environment.hold({ probe: true, follow: false }).then(
        ({ release }) => release(),
        () => {},
      );
    }
    const generation = environment.current();
    if (generation) return { pip: generation.python ? pipPackages(generation) : {}, npm: npmPackages(generation) };
  } catch (error) {
    // A damaged environment is still listed, so that it can be removed. Using it reports the damage.
    if (!(error instanceof SandboxError)) throw error;
  }
  return { pip: {}, npm: {} };
}
