// A real Swarm: engines in network namespaces of their own, which have no way out, joined by a veth pair.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { execa } from "execa";
import { BASE_IMAGE, canStartEngine, docker, startEngine } from "./docker-engine.js";
import { hasProgram } from "./requirements.js";

export interface TestSwarm {
  /** The manager's engine. */
  host: string;
  namespace: string;
}

export const MANAGER_ADDRESS = "10.213.0.1";
export const WORKER_ADDRESS = "10.213.0.2";
/** Where the worker's engine listens on the wire, so that a cut wire cuts a host off too. */
export const WORKER_PORT = 2375;

const ip = (...args: string[]) => execFileSync("ip", args, { stdio: "pipe" });

export const canStartSwarm = () => canStartEngine() && hasProgram("ip");

/** The run's Swarm, if the global set-up has started one. */
export function sharedSwarm(): TestSwarm | undefined {
  const given = process.env.SANDCALL_TEST_SWARM;
  return given ? JSON.parse(given) : undefined;
}

/** With a bridge, as a real node has: the provider must take each computer off it. */
async function startNode(flags: string[], connect: (namespace: string) => void) {
  const namespace = `sandcall-${randomBytes(4).toString("hex")}`;
  ip("netns", "add", namespace);
  try {
    ip("-n", namespace, "link", "set", "lo", "up");
    connect(namespace);
    const wrapper = ["nsenter", `--net=/run/netns/${namespace}`];
    const engine = await startEngine({ wrapper, flags: ["--bridge=", ...flags] });
    const remove = () => engine.remove().finally(() => ip("netns", "delete", namespace));
    return { ...engine, namespace, remove };
  } catch (error) {
    ip("netns", "delete", namespace);
    throw error;
  }
}

/** A Swarm of one node, the manager. */
export async function startSwarm() {
  const manager = await startNode([], (namespace) => {
    ip("-n", namespace, "link", "add", "switch", "type", "bridge");
    ip("-n", namespace, "address", "add", `${MANAGER_ADDRESS}/24`, "dev", "switch");
    ip("-n", namespace, "link", "set", "switch", "up");
  });
  docker(["swarm", "init", "--advertise-addr", MANAGER_ADDRESS, "--dispatcher-heartbeat", "2s"], manager.host);
  return manager;
}

/** Copies default images from the tests' own engine, since nothing can be built or pulled in another. */
export async function supplyImages({ host }: { host: string }, repositories: string[]): Promise<void> {
  const script = 'to=$1; shift; docker save "$@" | docker --host "$to" load --quiet';
  await execa("sh", ["-c", script, "sh", host, BASE_IMAGE, ...repositories]);
}

/** Adds the second node, which has no images. Whoever adds it may break it: all other tests keep to the manager. */
export async function joinWorker(swarm: TestSwarm) {
  const setWire = (state: "up" | "down") => void ip("-n", swarm.namespace, "link", "set", "wire", state);
  const worker = await startNode([`--host=tcp://${WORKER_ADDRESS}:${WORKER_PORT}`, "--tls=false"], (namespace) => {
    ip("link", "add", "wire", "netns", swarm.namespace, "type", "veth", "peer", "name", "wire", "netns", namespace);
    ip("-n", swarm.namespace, "link", "set", "wire", "master", "switch");
    ip("-n", namespace, "address", "add", `${WORKER_ADDRESS}/24`, "dev", "wire");
    ip("-n", namespace, "link", "set", "wire", "up");
    setWire("up");
  });
  const token = docker(["swarm", "join-token", "-q", "worker"], swarm.host);
  docker(["swarm", "join", "--advertise-addr", WORKER_ADDRESS, "--token", token, MANAGER_ADDRESS], worker.host);
  const id = docker(["info", "--format", "{{.Swarm.NodeID}}"], worker.host);
  return {
    ...worker,
    id,
    setWire,
    async remove() {
      ip("-n", swarm.namespace, "link", "delete", "wire");
      await worker.remove();
      docker(["node", "rm", "--force", id], swarm.host);
    },
  };
}
