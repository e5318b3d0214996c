// Connects to the manager's engine, and the engine of the node that a task landed on.
import { SandboxError } from "../../../common/errors.js";
import { validate } from "../../../common/validate.js";
import { type EngineAddress, engineAddress, type SwarmNode, type SwarmOptions } from "../../options/swarm.js";
import { type Endpoint, findEndpoint, readTls } from "../docker/endpoint.js";
import { Engine } from "../docker/engine.js";

export interface Manager {
  engine: Engine;
  nodeId: string;
  /** By the manager's clock, which stamps the tasks, and may differ from this machine's. */
  openedAt: number;
}

export async function openManager(address: EngineAddress | undefined): Promise<Manager> {
  const engine = await Engine.open(address === undefined ? findEndpoint() : endpointOf(address, "swarm.manager"));
  const { Swarm, SystemTime } = await engine.docker.info().catch((error: unknown) => {
    throw engine.explain(error, "The engine did not say whether it is a Swarm manager");
  });
  if (Swarm?.ControlAvailable) return { engine, nodeId: Swarm.NodeID, openedAt: Date.parse(SystemTime) };
  engine.hangUp();
  throw new SandboxError(
    "UNAVAILABLE",
    `The engine at ${engine.endpoint.address} is not a Swarm manager. Run \`docker swarm init\` there, or name a manager in DOCKER_HOST or swarm.manager.`,
  );
}

export async function openNode(
  manager: Manager,
  id: string,
  { engineFor }: SwarmOptions,
): Promise<{ engine: Engine; node: SwarmNode }> {
  const { Description, Status, Spec, ManagerStatus } = await manager.engine.docker.getNode(id).inspect();
  // A manager may report its own address as 0.0.0.0.
  const address: string =
    Status.Addr === "0.0.0.0" && ManagerStatus ? ManagerStatus.Addr.replace(/:\d+$/, "") : Status.Addr;
  const node = { id, hostname: Description.Hostname, address, labels: Spec.Labels ?? {} };
  if (engineFor) {
    const chosen = validate(engineAddress, await engineFor(node), "the result of swarm.engineFor");
    return { engine: await Engine.open(endpointOf(chosen, "swarm.engineFor")), node };
  }
  return {
    engine: id === manager.nodeId ? manager.engine : await Engine.open(defaultEndpoint(manager.engine.endpoint, node)),
    node,
  };
}

function defaultEndpoint({ address, tls }: Endpoint, node: SwarmNode): Endpoint {
  const host = node.address.includes(":") && !node.address.startsWith("[") ? `[${node.address}]` : node.address;
  const chosenBy = `the node ${node.hostname}; swarm.engineFor can name another way`;
  const { protocol, username, port } = URL.canParse(address)
    ? new URL(address)
    : { protocol: "", username: "", port: "" };
  if (tls && protocol !== "ssh:" && protocol !== "unix:")
    return { address: `tcp://${host}:${port || 2376}`, chosenBy, tls };
  const login = protocol === "ssh:" && username ? `${username}@` : "";
  return { address: `ssh://${login}${host}${protocol === "ssh:" && port ? `:${port}` : ""}`, chosenBy };
}

function endpointOf(given: EngineAddress, chosenBy: string): Endpoint {
  return typeof given === "string"
    ? { address: given, chosenBy }
    : { address: given.address, chosenBy, tls: readTls(given.certPath, true) };
}
