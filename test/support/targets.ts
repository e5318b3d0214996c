import { Computer, type StartOptions } from "sandcall";
import { afterAll, beforeAll } from "vitest";
import { isChosen } from "./chosen-targets.js";
import { HOW_TO_GET_DOCKER } from "./docker-engine.js";
import { bwrapWorks, HOW_TO_GET_NAMESPACES, unshareWorks } from "./namespaces.js";
import { missing } from "./requirements.js";
import { sharedSwarm } from "./swarm.js";

export interface Target {
  label: string;
  /** What another process needs, besides the provider's name, to start such a computer. */
  options?: StartOptions;
  start(options?: StartOptions): Promise<Computer>;
}

function local(launcher: string): Target {
  return {
    label: `local (${launcher})`,
    start(options) {
      process.env.SANDCALL_LAUNCHER = launcher;
      return Computer.start({ provider: "local", ...options });
    },
  };
}

function workingLaunchers(): Target[] {
  const noBwrap = missing(
    bwrapWorks(),
    "A working bubblewrap",
    `apt-get install bubblewrap, and ${HOW_TO_GET_NAMESPACES}`,
  );
  // vitest.config.mjs has already reported an unshare that does not work.
  return [...(noBwrap ? [] : [local("bwrap")]), ...(unshareWorks() ? [local("unshare")] : [])];
}

const launchers = isChosen("local") ? workingLaunchers() : [];

export const hasDocker =
  isChosen("docker") && !missing(Boolean(process.env.SANDCALL_BASE_IMAGE), "A Docker engine", HOW_TO_GET_DOCKER);
/** The engine behind `dockerTarget`. It is another than Docker in the project of that name. */
export const engineName = (process.env.SANDCALL_TEST_ENGINE ?? "docker") as "docker" | "podman" | "gvisor";
export const dockerTarget: Target = {
  label: engineName,
  start: (options) => Computer.start({ provider: "docker", ...options }),
};
const containers = hasDocker ? [dockerTarget] : [];

const swarm = sharedSwarm();
/** A function, since the Swarm is started only for the files that use it. */
export const hasSwarm = () =>
  isChosen("swarm") &&
  !missing(Boolean(swarm), "A Swarm", "apt-get install docker.io mmdebstrap iproute2, and test as root");
/** On the manager, since swarm.test.ts breaks the other node while other files run. */
const onManager = { swarm: { manager: swarm?.host, constraints: ["node.role==manager"] } };
export const swarmTarget: Target = {
  label: "swarm",
  options: onManager,
  start: (options) => Computer.start({ provider: "swarm", ...onManager, ...options }),
};
const services = swarm && isChosen("swarm") ? [swarmTarget] : [];

/** Every way to get an isolated computer. */
export const isolatedTargets: Target[] = [...launchers, ...containers, ...services];

/** Each provider that isolates, and has names and snapshots, once. */
export const keepingTargets: Target[] = [...launchers.slice(0, 1), ...containers];

/** Each provider that isolates, once. */
export const coreTargets: Target[] = [...keepingTargets, ...services];

/** Swarm runs Docker's containers over Docker's stream, so most suites include it only among the slow tests. */
export const targets: Target[] = process.env.SANDCALL_SLOW_TESTS ? coreTargets : keepingTargets;

/** It runs the same guest as the others, so only the lifetime suite includes it. */
export const processTarget: Target = {
  label: "process",
  start: (options) => Computer.start({ provider: "process", ...options }),
};

/** One computer for the enclosing suite. */
export function useComputer(target: Target, options?: StartOptions): () => Computer {
  let computer: Computer;
  beforeAll(async () => {
    computer = await target.start(options);
  });
  afterAll(() => computer?.destroy());
  return () => computer;
}
