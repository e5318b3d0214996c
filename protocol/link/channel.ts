import type { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import type * as v from "valibot";
import type { SandboxError } from "../../common/errors.js";
import { LaneId, type Link } from "./frames.js";
import { parseHeader } from "./header.js";
import { Lane } from "./lane.js";

/** What both sides of one request share while it is open: its lanes, and the events sent on one of them. */
export class Channel<Event = never> {
  readonly id: number;
  /** Called when a lane is first used. Most calls use no lane, so listeners are attached only then. */
  onLane: ((id: LaneId, lane: Lane) => void) | undefined;
  readonly #link: Link;
  readonly #eventSchema: v.GenericSchema<unknown, Event>;
  readonly #lanes: (Lane | undefined)[] = [];
  #closed: { error?: SandboxError } | undefined;
  #cancelled: SandboxError | undefined;
  #onCancel: ((reason: SandboxError) => void)[] | undefined;
  #controller: AbortController | undefined;

  constructor(link: Link, id: number, eventSchema: v.GenericSchema<unknown, Event>) {
    this.#link = link;
    this.id = id;
    this.#eventSchema = eventSchema;
  }

  lane(lane: LaneId): Lane {
    let found = this.#lanes[lane];
    if (!found) {
      found = new Lane(
        (kind, header, payload) => this.#link.send({ kind, lane, id: this.id, header, payload }),
        this.#link.unclaimed,
      );
      this.#lanes[lane] = found;
      this.onLane?.(lane, found);
      if (this.#closed) found.close(this.#closed.error);
    }
    return found;
  }

  emit(event: Event): void {
    this.lane(LaneId.events).write(Buffer.from(JSON.stringify(event)));
  }

  /** The listener must not throw: that would be taken for a malformed frame. */
  onEvent(listener: (event: Event) => void): void {
    this.lane(LaneId.events).listen((chunk) => listener(parseHeader(this.#eventSchema, chunk.toString(), "event")));
  }

  /** Joins the `bytes` lane to a socket, both ways, and settles when both directions are done. */
  async tunnel(socket: Duplex): Promise<void> {
    const lane = this.lane(LaneId.bytes);
    this.onCancel(() => socket.destroy());
    try {
      await Promise.all([pipeline(socket, lane.writable()), pipeline(lane.readable(), socket)]);
    } finally {
      socket.destroy();
    }
  }

  /** Set once the request is cancelled, has failed, or has lost its link. */
  get cancelled(): SandboxError | undefined {
    return this.#cancelled;
  }

  onCancel(listener: (reason: SandboxError) => void): void {
    if (this.#cancelled) listener(this.#cancelled);
    else if (this.#onCancel) this.#onCancel.push(listener);
    else this.#onCancel = [listener];
  }

  /** `onCancel` as a signal. Made on first use, since a signal costs more than a warm call's routing. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = new AbortController();
      this.#controller = controller;
      this.onCancel((reason) => controller.abort(reason));
    }
    return this.#controller.signal;
  }

  markCancelled(reason: SandboxError): void {
    if (this.#cancelled) return;
    this.#cancelled = reason;
    for (const listener of this.#onCancel ?? []) listener(reason);
  }

  close(error?: SandboxError): void {
    this.#closed = { error };
    for (const lane of this.#lanes) lane?.close(error);
    if (error) this.markCancelled(error);
  }
}
