import type { Writable } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import type { SandboxError } from "../../common/errors.js";
import type { Lane } from "../../protocol/link/lane.js";
import { CallerFault } from "../link/errors.js";

export type TextListener = (text: string) => unknown;

/** Passes a lane's bytes to a listener as text, whole characters only. If the listener fails, so does the request. */
export function listenAsText(lane: Lane, listener: TextListener, fail: (error: SandboxError) => void): void {
  const decoder = new StringDecoder("utf8");
  const onFault = (error: unknown): void => fail(new CallerFault(error));
  const deliver = (text: string): unknown => {
    try {
      const pending = text === "" ? undefined : listener(text);
      return pending instanceof Promise ? pending.catch(onFault) : undefined;
    } catch (error) {
      return onFault(error);
    }
  };
  lane.listen(
    (chunk) => deliver(decoder.write(chunk)),
    () => deliver(decoder.end()),
  );
}

const draining = new WeakMap<Writable, Promise<void>>();

/** Writes to one of the host's own streams, and, if that is full, returns a promise that makes the guest wait. */
export function writeTo(stream: Writable, chunk: string | Buffer): Promise<void> | undefined {
  if (stream.write(chunk) || stream.destroyed) return undefined;
  let drained = draining.get(stream);
  if (!drained) {
    drained = new Promise((resolve) => {
      const done = (): void => {
        stream.off("drain", done).off("close", done);
        draining.delete(stream);
        resolve();
      };
      stream.on("drain", done).on("close", done);
    });
    draining.set(stream, drained);
  }
  return drained;
}
