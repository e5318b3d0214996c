import { SandboxError } from "../../../common/errors.js";
import { joined } from "../../../protocol/link/frames.js";
import type { Reply, Result } from "../../../protocol/link/peer.js";
import type { GuestMethods } from "../../../protocol/messages.js";
import { RemoteError } from "../../link/errors.js";
import { decodeGuestThrown, decodeGuestValue } from "../../link/guest-values.js";
import type { TextListener } from "../output.js";

const PNG_SIGNATURE = Buffer.from("89504e470d0a1a0a", "hex");
/** How many characters are kept from each end of a stream. */
const KEPT_LENGTH = 4_000_000;

/** Decodes the result of a run. Throws what the code threw, or the error that stopped it. */
export function readOutcome(
  { value: { threw, text, images: lengths, error }, payload }: Reply<Result<GuestMethods["interpret"]>>,
  signal: AbortSignal | undefined,
): { value: unknown; text: string | undefined; images: Buffer[] } {
  if (error) throw new SandboxError(error.code, error.message, signal?.aborted ? { cause: signal.reason } : undefined);
  let rest = joined(payload);
  const images = lengths.map((length) => {
    const image = rest.subarray(0, length);
    if (image.length < length || !image.subarray(0, PNG_SIGNATURE.length).equals(PNG_SIGNATURE)) {
      throw new SandboxError("NOT_SERIALIZABLE", "A malformed image arrived: it is not a PNG.");
    }
    rest = rest.subarray(length);
    return Buffer.from(image);
  });
  if (threw) throw new RemoteError(decodeGuestThrown(rest));
  return { value: rest.length > 0 ? decodeGuestValue(rest) : text, text, images };
}

/** Collects one output stream of a run. The listener gets all of it, but only the start and the end are kept. */
export class Transcript {
  #head = "";
  #tail = "";
  #length = 0;

  constructor(readonly listener: TextListener | undefined) {}

  add(text: string): unknown {
    const room = KEPT_LENGTH - this.#head.length;
    this.#length += text.length;
    this.#head += text.slice(0, room);
    this.#tail += text.slice(room);
    if (this.#tail.length > 2 * KEPT_LENGTH) this.#tail = this.#tail.slice(-KEPT_LENGTH);
    return this.listener?.(text);
  }

  get text(): string {
    const missing = this.#length - 2 * KEPT_LENGTH;
    if (missing <= 0) return this.#head + this.#tail;
    return `${this.#head}\n[… ${missing} characters left out …]\n${this.#tail.slice(-KEPT_LENGTH)}`;
  }
}
