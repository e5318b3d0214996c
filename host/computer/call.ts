// The path of every function call: choose the computer, install the packages, send, and retry.
import * as v from "valibot";
import { whenAborted } from "../../common/abort.js";
import { abortedError, SandboxError } from "../../common/errors.js";
import { type Invocation, sendInvocation } from "../features/calls.js";
import { packageList } from "../features/environments.js";
import { installOnce } from "../features/packages/install-once.js";
import { npmOption } from "../features/packages/option.js";
import { bindToCurrentTask } from "../features/task.js";
import type { Client } from "../link/client.js";
import { forCaller } from "../link/errors.js";
import { type RunOptions, runEntries } from "../options/index.js";
import { findClient } from "./clients.js";
import { defaultClient } from "./default-computer.js";

/** The options of a call that the host acts on. */
export interface HostCallOptions extends RunOptions {
  /**
   * npm packages to install, once, before the first call. "auto" installs those that the function imports, at the
   * host's versions. Default: none.
   */
  npm?: readonly string[] | "auto";
  /** Python packages to install, once, before the first call. Default: none. */
  pip?: readonly string[];
  /** How many more times to try after `WORKER_CRASHED` or `DISCONNECTED`. Default 0: a call runs at most once. */
  retries?: number;
}

export const retryCount = v.pipe(v.number(), v.integer(), v.minValue(0));
export const hostCallEntries = { ...runEntries, npm: npmOption, pip: packageList, retries: retryCount };

/** An encoded call, and how to run it. */
export interface Call extends Invocation {
  /** `computer` is a `Computer`, or a function that takes `self` and returns one or a promise of one. */
  options: HostCallOptions & { computer?: object };
  /** The `this` of a decorated method. */
  self?: unknown;
  /** What a trace shows of the call. sandcall's own calls omit it, and are neither traced nor followed by a snapshot. */
  action?: { name: string; args: unknown[] };
  /** Created where the user made the call. Its stack is added to errors. */
  caller: Error;
}

/** Runs a call, and resolves to what the function returned. */
export function callFunction(call: Call): Promise<unknown> {
  const { signal } = call.options;
  const progress: Progress = { isSent: false };
  if (!signal) return run(call, progress);
  const aborted = (): SandboxError => forCaller(abortedError(signal), undefined, call.caller);
  if (signal.aborted) return Promise.reject(aborted());
  // An abort ends every wait at once: for a computer, a link, a snapshot, an install or a retry. What was waited for
  // may go on, but the link sends nothing whose signal has fired.
  return new Promise((resolve, reject) => {
    const stopListening = whenAborted(signal, () => progress.isSent || reject(aborted()));
    run(call, progress).finally(stopListening).then(resolve, reject);
  });
}

interface Progress {
  /** Whether the guest has the call. An abort then goes to the guest, and the call fails once its worker has ended. */
  isSent: boolean;
}

async function run(given: Call, progress: Progress): Promise<unknown> {
  const call = { ...given, callbacks: bindToCurrentTask(given.callbacks) };
  const chosen = chooseClient(call);
  // Awaiting only when necessary keeps a call in order with the actions that the program starts right after it.
  const client = chosen instanceof Promise ? await chosen : chosen;
  const { env, language, action } = call;
  if (!action) return await sendWithRetries(client, call, progress);
  return await client.runAction({ kind: "call", inputs: () => ({ env, language, ...action }) }, () =>
    sendWithRetries(client, call, progress),
  );
}

/** Whether a call that failed on attempt number `attempt`, counted from 0, may be tried again. */
export function shouldRetry(error: unknown, attempt: number, retries = 0): boolean {
  const crashed = error instanceof SandboxError && error.code === "WORKER_CRASHED";
  return (crashed || isDisconnected(error)) && attempt < retries;
}

export function isDisconnected(error: unknown): boolean {
  return error instanceof SandboxError && error.code === "DISCONNECTED";
}

function chooseClient({ options: { computer }, self }: Call): Client | Promise<Client> {
  if (computer === undefined) return defaultClient();
  const chosen: unknown = typeof computer === "function" ? computer(self) : computer;
  return chosen instanceof Promise ? chosen.then(checkedClient) : checkedClient(chosen);
}

function checkedClient(computer: unknown): Client {
  const client = findClient(computer);
  if (client) return client;
  throw new SandboxError("INVALID_ARGUMENT", `The computer option's function gave ${typeof computer}, not a Computer.`);
}

async function sendWithRetries(client: Client, call: Call, progress: Progress): Promise<unknown> {
  const { options, caller, onItem } = call;
  // A retry would repeat the items of a stream, so there is none once the consumer has had one.
  let hasYielded = false;
  const forwardItem: Call["onItem"] =
    onItem &&
    ((item) => {
      hasYielded = true;
      return onItem(item);
    });
  const invocation = onItem ? { ...call, onItem: forwardItem } : call;
  for (let attempt = 0; ; attempt++) {
    try {
      if (options.pip || options.npm) await installOnce(client, call);
      return await client.withConnection((connection) => {
        progress.isSent = true;
        return sendInvocation(connection, invocation);
      }, caller);
    } catch (error) {
      progress.isSent = false;
      if (hasYielded || !shouldRetry(error, attempt, options.retries)) throw error;
      if (options.signal?.aborted) throw forCaller(abortedError(options.signal), undefined, caller);
      if (isDisconnected(error)) await sleep(Math.min(100 * 2 ** attempt, 2000));
    }
  }
}

function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
