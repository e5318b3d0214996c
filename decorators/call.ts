import { SandboxError } from "../common/errors.js";
import {
  type Client,
  Computer,
  defaultComputer,
  type Invocation,
  install,
  keptInTask,
  sendCall,
} from "../host/index.js";
import { encodeArguments } from "./arguments.js";
import type { CallOptions } from "./options.js";
import type { Program } from "./program.js";

/** A function, where it runs, and how. */
export interface Target {
  env: string;
  program: Program;
  options: CallOptions;
  /** The user's function, unless it is Python. */
  fn?: object;
  isMethod?: boolean;
}

type Prepared = Invocation & { options: CallOptions; name: string; given: unknown[] };

/** Encodes a call. This happens before any waiting, so what is sent is what the values were when the call was made. */
export function prepare({ env, program, options }: Target, self: unknown, given: unknown[]): Prepared {
  const { language, name } = program;
  const { code, captured, amend, npm, callbacks: held } = program.pack(self, options);
  const { args, callbacks, keywords } = encodeArguments(given, language, held);
  const all = npm?.length ? { ...options, npm: [...new Set([...(options.npm ?? []), ...npm])] } : options;
  return {
    env,
    language,
    code,
    captured,
    args,
    callbacks: keptInTask(callbacks),
    keywords,
    amend,
    options: all,
    name,
    given,
  };
}

export async function send(
  self: unknown,
  invocation: Prepared,
  caller: Error,
  mayRetry: () => boolean = always,
): Promise<unknown> {
  const { env, language, name, given, options } = invocation;
  const chosen =
    typeof options.computer === "function" ? options.computer(self) : (options.computer ?? defaultComputer());
  const computer = chosen instanceof Promise ? await chosen : chosen;
  if (!(computer instanceof Computer)) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The computer option's function gave ${typeof computer}, not a Computer.`,
    );
  }
  const client = Computer.clientOf(computer);
  return await client.runAction({ kind: "call", inputs: () => ({ env, language, name, args: given }) }, () =>
    sendWithRetries(client, invocation, caller, mayRetry),
  );
}

async function sendWithRetries(
  client: Client,
  invocation: Prepared,
  caller: Error,
  mayRetry: () => boolean,
): Promise<unknown> {
  const { options } = invocation;
  for (let attempt = 0; ; attempt++) {
    try {
      if (options.pip || options.npm) await installOnce(client, invocation, caller);
      return await client.withConnection((connection) => sendCall(connection, invocation), caller);
    } catch (error) {
      const lost = error instanceof SandboxError && (error.code === "WORKER_CRASHED" || error.code === "DISCONNECTED");
      if (!lost || attempt >= (options.retries ?? 0) || !mayRetry()) throw error;
      if (error.code === "DISCONNECTED") await pause(Math.min(100 * 2 ** attempt, 2000));
    }
  }
}

function always(): boolean {
  return true;
}

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

async function installOnce(client: Client, { env, options }: Prepared, caller: Error): Promise<void> {
  const { pip, npm, signal } = options;
  const key = JSON.stringify([env, pip, npm]);
  // It looks again after installing, since a restore that began meanwhile takes the packages away.
  for (;;) {
    const link = await client.withConnection(async (connection) => connection, caller);
    if (client.installed.get(key) === link) return;
    if (pip) await install(client, "pip", env, pip, { signal });
    if (npm) await install(client, "npm", env, npm, { signal });
    client.installed.set(key, link);
  }
}
