import { EventEmitter, on } from "node:events";
import type { AgentEvent, EventBody, Usage } from "./events.js";

/** A run keeps this much for a reader that starts late, so that a run that nobody reads does not grow. */
const KEPT_EVENTS = 2000;
const KEPT_IMAGE_EVENTS = 20;

/** Stamps a run's events, and delivers them to any number of readers. */
export class EventLog {
  step = 0;
  usage: Usage = { inputTokens: 0, cachedInputTokens: 0, outputTokens: 0, totalTokens: 0 };
  readonly #emitter = new EventEmitter().setMaxListeners(0);
  readonly #kept = new Set<AgentEvent>();
  readonly #withImages: AgentEvent[] = [];
  #deltas: AgentEvent[] = [];
  #ended = false;

  emit(body: EventBody): void {
    if (this.#ended) return;
    const event = { ...body, step: this.step, time: Date.now(), usage: this.usage };
    this.#ended = isLast(event);
    this.#keep(event);
    this.#emitter.emit("event", event);
  }

  /** Adds one request's tokens to the run's. */
  count(request: Usage): void {
    const sum = (key: keyof Usage): [string, number] => [key, this.usage[key] + request[key]];
    this.usage = Object.fromEntries((Object.keys(request) as (keyof Usage)[]).map(sum)) as unknown as Usage;
    this.emit({ type: "usage", request });
  }

  /** Yields the kept events, and then all that follow. */
  async *read(): AsyncGenerator<AgentEvent> {
    const live = this.#ended ? undefined : on(this.#emitter, "event");
    try {
      yield* [...this.#kept];
      for await (const [event] of live ?? []) {
        yield event;
        if (isLast(event)) return;
      }
    } finally {
      await live?.return?.();
    }
  }

  #keep(event: AgentEvent): void {
    this.#kept.add(event);
    if (event.type === "delta") this.#deltas.push(event);
    // By now the whole text has replaced its pieces.
    if (event.type === "usage") {
      for (const delta of this.#deltas) this.#kept.delete(delta);
      this.#deltas = [];
    }
    if (event.type === "screenshot" || (event.type === "result" && event.images.length > 0)) {
      if (this.#withImages.push(event) > KEPT_IMAGE_EVENTS) this.#kept.delete(this.#withImages.shift() as AgentEvent);
    }
    if (this.#kept.size > KEPT_EVENTS) this.#kept.delete(this.#kept.values().next().value as AgentEvent);
  }
}

const isLast = ({ type }: AgentEvent): boolean => type === "end" || type === "error";
