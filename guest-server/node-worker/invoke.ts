import { SandboxError, toSandboxError } from "../../common/errors.js";
import type { Params } from "../../protocol/link/peer.js";
import type { WorkerMethods } from "../../protocol/messages.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { HostObjects } from "./callbacks.js";
import type { Program } from "./linker.js";
import type { Programs } from "./programs.js";
import type { ServerPeer } from "./server-peer.js";

/** A call that failed outside the function, as opposed to one whose function threw. */
export class CallFailure {
  readonly error: SandboxError;

  constructor(error: unknown) {
    this.error = toSandboxError(error);
  }
}

type AnyGenerator = Generator<unknown> | AsyncGenerator<unknown>;

/** Runs one call, and returns its encoded result. */
export async function invoke(
  server: ServerPeer,
  programs: Programs,
  { code, captured = 0, stream }: Params<WorkerMethods["run"]>,
  payload: Buffer,
): Promise<Buffer> {
  const argsEnd = payload.length - captured;
  const host = new HostObjects(server);
  let program: Program | undefined;
  let result: unknown;
  try {
    const loading = programs.load(code, payload.subarray(argsEnd), host.callback);
    program = loading instanceof Promise ? await loading : loading;
    host.program = program;
    result = await program.call(orCallFailure(() => host.decodeArguments(payload.subarray(0, argsEnd))));
    if (isGenerator(result) !== Boolean(stream)) throw new CallFailure(wrongKind(stream));
    if (stream) result = await streamItems(server, result as AnyGenerator, program);
  } catch (thrown) {
    // Report the function's own error rather than a write to captured data, unless that write caused the error.
    const write = program?.findWrite();
    throw write && thrown instanceof SandboxError ? new CallFailure(write) : thrown;
  } finally {
    host.running = false;
  }
  const write = program.findWrite();
  if (write) throw new CallFailure(write);
  const { encoding } = program;
  return orCallFailure(() => encodeValue(result, "result", encoding));
}

function orCallFailure<Value>(work: () => Value): Value {
  try {
    return work();
  } catch (error) {
    throw error instanceof SandboxError ? new CallFailure(error) : error;
  }
}

function isGenerator(value: unknown): boolean {
  const candidate = value as Partial<AnyGenerator> | null | undefined;
  return typeof candidate?.next === "function" && typeof candidate.return === "function";
}

function wrongKind(stream: boolean | undefined): SandboxError {
  const message = stream
    ? "The function is not a generator, so it has nothing to stream. Call it without .stream."
    : "The function is a generator. Iterate it with .stream(...args).";
  return new SandboxError("INVALID_ARGUMENT", message);
}

/** The generator runs only when the consumer asks, as a local one would. Leaving the loop runs its `finally`. */
async function streamItems(server: ServerPeer, generator: AnyGenerator, { encoding }: Program): Promise<void> {
  for await (const item of generator) {
    const payload = [orCallFailure(() => encodeValue(item, "the yielded item", encoding))];
    if (!(await server.request("item", null, { payload }))) break;
  }
}
