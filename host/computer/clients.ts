// Maps each public `Computer` to its client, so that calls and pools can use a computer without importing its class.
import { SandboxError } from "../../common/errors.js";
import type { Client } from "../link/client.js";

const clients = new WeakMap<object, Client>();

export function registerClient(computer: object, client: Client): void {
  clients.set(computer, client);
}

/** Returns undefined if `value` is not a `Computer`. */
export function findClient(value: unknown): Client | undefined {
  return clients.get(value as object);
}

export function clientOf(computer: object): Client {
  const client = findClient(computer);
  if (client) return client;
  throw new SandboxError("INVALID_ARGUMENT", "Expected a Computer. Await Computer.start() first.");
}
