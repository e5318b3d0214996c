import * as v from "valibot";
import { abortSignal, functionOf, optionsOf } from "../../../common/schemas.js";
import { count, durationMs, language, plainName } from "../../../protocol/messages.js";
import { type StartOptions, startEntries } from "../../options/index.js";
import { retryCount } from "../call.js";

/** What a pool needs of a computer. The pool is generic over it because the `Computer` class is built on the pool. */
export interface PoolMember {
  destroy(): Promise<void>;
}

export interface PoolOptions<Computer> extends Omit<StartOptions, "name"> {
  /** How many computers are kept ready. */
  size: number;
  /** The most computers at once, including those in use. Default: `size`. */
  max?: number;
  /** Prepares each new computer before it can be acquired. A returned promise is awaited. Default: none. */
  setup?(computer: Computer): unknown;
  /**
   * The workers to start in advance. Default: both languages in the environment "default", and in every other
   * environment the languages that it has packages for.
   */
  warm?: { env: string; language: "node" | "python" }[];
}

export interface AcquireOptions {
  /** How long to wait for a computer before failing with `TIMEOUT`. Default: no limit. */
  timeoutMs?: number;
  /** Ends the wait with `ABORTED`. Default: none. */
  signal?: AbortSignal;
}

export interface MapProgress {
  /** How many inputs have a result or an error. */
  done: number;
  /** How many of those have an error. */
  failed: number;
  /** How many inputs there are. */
  total: number;
  /** The index of the input that has just finished. */
  index: number;
}

export interface MapOptions {
  /** How many computers work at once, each on one input at a time. Default: `size`. It never exceeds `max`. */
  concurrency?: number;
  /** How often an input is tried again, on another computer, after `DISCONNECTED` or `WORKER_CRASHED`. Default: the function's own. */
  retries?: number;
  /** Use a new computer for each input. Default false: one computer serves many inputs of the same `map`. */
  fresh?: boolean;
  /** Called each time an input finishes. If it throws, `map` rejects with that error. Default: none. */
  onProgress?(progress: MapProgress): void;
  /** Makes the inputs that have not finished fail with `ABORTED`. Default: the function's own. */
  signal?: AbortSignal;
}

const { name: _, ...shared } = startEntries;
export const poolOptions = optionsOf(
  { ...shared, max: count, setup: functionOf(), warm: v.array(v.strictObject({ env: plainName, language })) },
  { size: count },
) as v.GenericSchema<unknown, PoolOptions<PoolMember>>;
export const acquireOptions = optionsOf({ timeoutMs: durationMs, signal: abortSignal });
export const mapOptions = optionsOf({
  concurrency: count,
  retries: retryCount,
  fresh: v.boolean(),
  onProgress: functionOf<(progress: MapProgress) => void>(),
  signal: abortSignal,
});
