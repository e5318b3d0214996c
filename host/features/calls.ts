import { whenAborted } from "../../common/abort.js";
import { SandboxError } from "../../common/errors.js";
import type { PackageImport } from "../../common/node-packages.js";
import { MAX_CODE_REQUESTS } from "../../protocol/limits.js";
import { joined, LaneId, type Payload } from "../../protocol/link/frames.js";
import { Reply } from "../../protocol/link/peer.js";
import type { Language } from "../../protocol/messages.js";
import { decodeValue } from "../../protocol/values/decode.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { encodeThrown, type RemoteErrorInfo } from "../../protocol/values/thrown.js";
import { encodingOptions, type TypeTable } from "../../protocol/values/types.js";
import type { CallHandlers, Connection } from "../link/connection.js";
import { RemoteError } from "../link/errors.js";
import { decodeGuestThrown, decodeGuestValue, type HeldArguments } from "../link/guest-values.js";
import type { RunOptions } from "../options/index.js";
import { listenAsText, type TextListener, writeTo } from "./output.js";
import { nameMissingPackages } from "./packages/missing.js";
import type { NpmOption } from "./packages/option.js";
import { compareVersions } from "./packages/versions.js";

/** One call, encoded and ready to send. */
export interface Invocation {
  env: string;
  language: Language;
  code: { hash: string; bytes: Buffer };
  args: Buffer;
  captured?: Buffer;
  keywords?: boolean;
  callbacks: ((...args: never[]) => unknown)[];
  options: RunOptions & { npm?: NpmOption };
  /** The npm packages that the code imports. */
  imports?: readonly PackageImport[];
  /** The signals in the arguments. The guest asks about one as if it were the callback with that index. */
  signals?: Map<number, AbortSignal>;
  /** The user's types that were sent. No others are built from what the guest sends. */
  types?: TypeTable;
  /** Completes a thrown error with what only the host knows, such as the user's file names. */
  amend?(remote: RemoteErrorInfo): void;
  /** Set to stream a generator. Resolves, once the consumer has decided, to whether it wants another item. */
  onItem?(item: unknown): Promise<boolean>;
}

const toHostStdout: TextListener = (text) => writeTo(process.stdout, text);
const toHostStderr: TextListener = (text) => writeTo(process.stderr, text);

/** Sends one attempt of a call over a link, and serves the guest's requests about it until it ends. */
export async function sendInvocation(connection: Connection, invocation: Invocation): Promise<unknown> {
  const { env, language, code, args, captured, keywords, onItem, options } = invocation;
  const { timeoutMs, cwd, signal } = options;
  const stream = onItem && true;
  if (invocation.imports) compareVersions(connection, env, invocation.imports, options.npm);
  const { channel, reply, cancel } = connection.peer.open(
    "call",
    {
      env,
      language,
      code: code.hash,
      captured: captured?.length,
      keywords,
      stream,
      timeoutMs,
      variables: options.env,
      cwd,
    },
    { payload: captured ? [args, captured] : [args], signal },
  );
  channel.onLane = (id, lane) => {
    if (id === LaneId.stdout) listenAsText(lane, options.onStdout ?? toHostStdout, cancel);
    else if (id === LaneId.stderr) listenAsText(lane, options.onStderr ?? toHostStderr, cancel);
  };
  const active = new ActiveCall(invocation, connection.heldArguments);
  connection.calls.set(channel.id, active);
  try {
    const { value, payload } = await reply;
    if (!value.threw) return decodeGuestValue(joined(payload), invocation.types);
    const remote = decodeGuestThrown(joined(payload));
    invocation.amend?.(remote);
    if (invocation.imports) await nameMissingPackages(remote, connection, env, invocation.imports);
    throw new RemoteError(remote);
  } finally {
    connection.calls.delete(channel.id);
    active.end();
  }
}

class ActiveCall implements CallHandlers {
  readonly #invocation: Invocation;
  readonly #held: HeldArguments;
  #codeRequests = 0;
  #stopWatching: (() => void)[] | undefined;
  #unanswered: Set<(error: SandboxError) => void> | undefined;

  constructor(invocation: Invocation, held: HeldArguments) {
    this.#held = held;
    this.#invocation = invocation;
  }

  /** Rejects the guest's open requests. Each counts against the link's limit, and a callback might never return. */
  end(): void {
    for (const stop of this.#stopWatching ?? []) stop();
    for (const refuse of this.#unanswered ?? []) refuse(new SandboxError("UNAVAILABLE", "The call has ended."));
  }

  #untilEnd<Value>(answer: Promise<Value>): Promise<Value> {
    this.#unanswered ??= new Set();
    const unanswered = this.#unanswered;
    return new Promise((resolve, reject) => {
      unanswered.add(reject);
      answer.then(resolve, reject).then(() => unanswered.delete(reject));
    });
  }

  code({ hash }: { hash: string }): Reply<undefined> {
    const { code } = this.#invocation;
    if (hash !== code.hash) throw new SandboxError("NOT_FOUND", "That is not this call's code.");
    if (++this.#codeRequests > MAX_CODE_REQUESTS) {
      throw new SandboxError("LIMIT_EXCEEDED", `This call's code was asked for more than ${MAX_CODE_REQUESTS} times.`);
    }
    return new Reply(undefined, [code.bytes]);
  }

  callback(
    { index, background }: { index: number; background?: boolean },
    _channel: unknown,
    payload: Payload,
  ): Promise<Reply<{ threw: boolean }>> {
    const signal = this.#invocation.signals?.get(index);
    if (signal) return this.#untilEnd(this.#reportAbort(signal, Boolean(background)));
    const bytes = joined(payload);
    const release = this.#held.hold(bytes);
    return this.#untilEnd(this.#runCallback(index, bytes)).finally(release);
  }

  /** Answers with the signal's reason as if it were thrown, or with null if it has not fired and the guest will not wait. */
  async #reportAbort(signal: AbortSignal, waits: boolean): Promise<Reply<{ threw: boolean }>> {
    if (!signal.aborted && !waits) return new Reply({ threw: false }, [encodeValue(null, "")]);
    if (!signal.aborted) {
      await new Promise<void>((resolve) => {
        this.#stopWatching ??= [];
        this.#stopWatching.push(whenAborted(signal, () => resolve()));
      });
    }
    const forPython = this.#invocation.language === "python";
    return new Reply({ threw: true }, [encodeThrown(signal.reason, { forPython, stacks: false })]);
  }

  async #runCallback(index: number, bytes: Buffer): Promise<Reply<{ threw: boolean }>> {
    const callback = this.#invocation.callbacks[index];
    const { types } = this.#invocation;
    const args = decodeValue(bytes, undefined, types);
    if (!callback || !Array.isArray(args)) throw new SandboxError("NOT_FOUND", "This call has no such callback.");
    const forPython = this.#invocation.language === "python";
    let result: unknown;
    try {
      result = await callback(...(args as never[]));
    } catch (thrown) {
      return new Reply({ threw: true }, [encodeThrown(thrown, { forPython, stacks: false })]);
    }
    return new Reply({ threw: false }, [
      encodeValue(result, "the callback's result", { forPython, ...encodingOptions(types) }),
    ]);
  }

  item(_params: unknown, _channel: unknown, payload: Payload): Promise<boolean> {
    if (!this.#invocation.onItem) throw new SandboxError("INVALID_ARGUMENT", "This call is not a stream.");
    return this.#untilEnd(this.#invocation.onItem(decodeGuestValue(joined(payload), this.#invocation.types)));
  }
}
