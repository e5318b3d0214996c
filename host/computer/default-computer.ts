// Decides which computer runs a call that names none.
import { SandboxError } from "../../common/errors.js";
import { Client } from "../link/client.js";
import { clientOf } from "./clients.js";

/** Set by `setDefaultComputer`. */
let chosen: Client | undefined;
/** The computers that the program started, connected to or attached to, and has not stopped. */
const candidates = new Set<Client>();
const pendingCandidates = new Set<Promise<unknown>>();
let hasHadCandidate = false;
/** Started because a call needed a computer. It is used only until the program starts one of its own. */
let automatic: Client | Promise<Client> | undefined;

export function setDefaultClient(client: Client | undefined): void {
  chosen = client;
}

/** Lets a computer become the default once it is ready. Forks and pool members are never added. */
export async function addDefaultCandidate<Computer extends object>(opening: Promise<Computer>): Promise<Computer> {
  const pending = opening.then((computer) => {
    hasHadCandidate = true;
    candidates.add(clientOf(computer));
    return computer;
  });
  pendingCandidates.add(pending);
  try {
    return await pending;
  } finally {
    pendingCandidates.delete(pending);
  }
}

export function removeDefaultCandidate(client: Client): void {
  candidates.delete(client);
}

/** Returns a promise only when it has to wait, so that calls to a ready computer are sent in the order they were made. */
export function defaultClient(): Client | Promise<Client> {
  if (chosen) return chosen;
  if (candidates.size === 1) return candidates.values().next().value as Client;
  if (candidates.size === 0 && pendingCandidates.size > 0)
    return Promise.allSettled(pendingCandidates).then(defaultClient);
  if (!hasHadCandidate) {
    automatic ??= startAutomatic();
    return automatic;
  }
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `${candidates.size === 0 ? "No computer is running any more" : `${candidates.size} computers are running`}. ` +
      "Choose one with the { computer } option or setDefaultComputer(computer).",
  );
}

async function startAutomatic(): Promise<Client> {
  try {
    const backend = await (await import("../lifecycle/owned.js")).OwnedComputer.start({});
    const client = new Client(backend, () => {});
    backend.moveToBackground();
    process.once("beforeExit", () => {
      automatic = undefined;
      backend.stop().catch(() => {});
    });
    automatic = client;
    return client;
  } catch (error) {
    automatic = undefined;
    throw error;
  }
}
