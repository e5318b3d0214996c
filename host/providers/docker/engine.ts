import type { Agent } from "node:http";
import type Docker from "dockerode";
import { errnoOf, messageOf, SandboxError } from "../../../common/errors.js";
import { agentFor, ping, unreachable } from "./dial.js";
import { type Endpoint, findEndpoint } from "./endpoint.js";

/** The labels on every container, volume and image that sandcall makes. */
export const Label = {
  managed: "sandcall.managed",
  computer: "sandcall.computer",
  name: "sandcall.name",
  snapshot: "sandcall.snapshot",
  /** On a snapshot's image: the computer that was making it, and removes it if it never got its tag. */
  maker: "sandcall.maker",
} as const;

const PING_TIMEOUT_MS = 15_000;

/** A Docker engine that has answered. */
export class Engine {
  readonly endpoint: Endpoint;
  readonly docker: Docker;
  readonly #agent: Agent;

  static async open(endpoint: Endpoint = findEndpoint()): Promise<Engine> {
    const agent = agentFor(endpoint);
    await ping(endpoint, agent, PING_TIMEOUT_MS);
    const { default: Dockerode } = await import("dockerode");
    // The agent does the connecting. These settings only override the ones that dockerode reads from variables.
    const settings = { agent, host: "docker", port: 80, protocol: "http", pathPrefix: "/", timeout: 0 } as const;
    return new Engine(endpoint, new Dockerode(settings), agent);
  }

  private constructor(endpoint: Endpoint, docker: Docker, agent: Agent) {
    this.endpoint = endpoint;
    this.docker = docker;
    this.#agent = agent;
  }

  isResponding(timeoutMs: number): Promise<boolean> {
    return ping(this.endpoint, this.#agent, timeoutMs).then(
      () => true,
      () => false,
    );
  }

  /** Closes the connections of requests, idle or not. Guests' streams stay, and a later request connects anew. */
  hangUp(): void {
    this.#agent.destroy();
  }

  /** Converts a failed request's error to a `SandboxError`, whose message is `what` and then the engine's own. */
  explain(error: unknown, what: string): SandboxError {
    if (error instanceof SandboxError) return error;
    const status = statusOf(error);
    if (status === undefined) {
      return errnoOf(error)
        ? unreachable(this.endpoint, error)
        : new SandboxError("UNAVAILABLE", `${what}: ${messageOf(error)}`, { cause: error });
    }
    const code = status === 400 ? "INVALID_ARGUMENT" : status === 404 ? "NOT_FOUND" : "UNAVAILABLE";
    return new SandboxError(
      code,
      `${what}: ${messageOf(error)
        .replace(/^\(HTTP code \d+\) .*? - /, "")
        .trim()}`,
      { cause: error },
    );
  }
}

export function statusOf(error: unknown): number | undefined {
  return (error as { statusCode?: number } | undefined)?.statusCode;
}

/** Returns undefined if the request fails with one of these HTTP statuses, by default 404. */
export async function ignoreStatus<Result>(
  request: Promise<Result>,
  ...statuses: number[]
): Promise<Result | undefined> {
  try {
    return await request;
  } catch (error) {
    if ((statuses.length > 0 ? statuses : [404]).includes(statusOf(error) ?? 0)) return undefined;
    throw error;
  }
}
