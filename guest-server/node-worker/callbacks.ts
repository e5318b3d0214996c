import { SandboxError } from "../../common/errors.js";
import { joined } from "../../protocol/link/frames.js";
import { type DecodeTypes, decodeValue } from "../../protocol/values/decode.js";
import { encodeValue } from "../../protocol/values/encode.js";
import { decodeThrown, type RemoteErrorInfo } from "../../protocol/values/thrown.js";
import type { Program } from "./linker.js";
import type { ServerPeer } from "./server-peer.js";

const NO_TYPES = { classes: [], customs: [], constants: [] };

/** What one call has that stays on the host: its callbacks, and the signals in its arguments. */
export class HostObjects {
  running = true;
  /** Set once it is loaded, which is before any callback is called. */
  program: Program | undefined;
  readonly #server: ServerPeer;

  constructor(server: ServerPeer) {
    this.#server = server;
  }

  decodeArguments(bytes: Buffer): unknown[] {
    const { classes, customs, constants } = this.program?.types ?? NO_TYPES;
    const signal: DecodeTypes["signal"] = (index, reason) => this.#signal(index, reason as Buffer | null);
    return decodeValue(bytes, this.callback, { classes, customs, constants, signal }) as unknown[];
  }

  readonly callback =
    (index: number) =>
    async (...args: unknown[]): Promise<unknown> => {
      if (!this.running) throw new SandboxError("UNAVAILABLE", "The call has ended, and its callbacks with it.");
      const payload = [encodeValue(args, "the callback's args", this.program?.encoding)];
      // If the call has ended, never settle: the code after the callback would otherwise run during the next call.
      const reply = await this.#server
        .open("callback", { index }, { payload })
        .reply.finally(() => this.running || new Promise(() => {}));
      if (!reply.value.threw) return decodeValue(joined(reply.payload), undefined, this.program?.types);
      throw errorOf(decodeThrown(joined(reply.payload)));
    };

  /** `reason` is set if the host's signal had already fired. */
  #signal(index: number, reason: Buffer | null): AbortSignal {
    if (reason) return AbortSignal.abort(reasonOf(reason));
    const controller = new AbortController();
    this.#server.open("callback", { index, background: true }).reply.then(
      ({ payload }) => this.running && controller.abort(reasonOf(joined(payload))),
      // The call ended first.
      () => {},
    );
    return controller.signal;
  }
}

function errorOf({ stack, ...fields }: RemoteErrorInfo): Error {
  return Object.assign(new Error(fields.message), fields);
}

function reasonOf(bytes: Buffer): unknown {
  const info = decodeThrown(bytes);
  const { name, message, stack, ...fields } = info;
  const keys = Object.keys(fields).join();
  if (keys === "value" && name === "Error") return fields.value;
  return keys === "" && /^(Abort|Timeout)Error$/.test(name) ? new DOMException(message, name) : errorOf(info);
}
