import * as v from "valibot";
import { abortSignal, functionOf, optionsOf } from "../../../common/schemas.js";
import { count, durationMs, language, plainName } from "../../../protocol/messages.js";
import { type StartOptions, startEntries } from "../../options/index.js";
import type { Computer } from "../computer.js";

export interface PoolOptions extends Omit<StartOptions, "name"> {
  /** How many computers are kept ready. */
  size: number;
  /** How many there are at most, those in use included. Default: `size`. */
  max?: number;
  /** Prepares each new computer before anyone gets it. */
  setup?(computer: Computer): unknown;
  /** The workers to start ahead. Default: both languages in "default", and in each environment the ones that it has packages for. */
  warm?: { env: string; language: "node" | "python" }[];
}

export interface AcquireOptions {
  /** How long to wait for a computer. There is no limit by default. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface MapProgress {
  /** Inputs that have a result or an error. */
  done: number;
  failed: number;
  total: number;
  /** The input that has just finished. */
  index: number;
}

export interface MapOptions {
  /** How many computers work at once, each on one input at a time. Default: `size`. It never exceeds `max`. */
  concurrency?: number;
  /** How often an input is tried again, on another computer, after `DISCONNECTED` or `WORKER_CRASHED`. Default: the function's own. */
  retries?: number;
  /** A clean computer for each input. By default one serves many inputs of the same `map`. */
  fresh?: boolean;
  onProgress?(progress: MapProgress): void;
  /** Inputs that have not finished fail with `ABORTED`. */
  signal?: AbortSignal;
}

const { name: _, ...shared } = startEntries;
export const poolOptions = optionsOf(
  { ...shared, max: count, setup: functionOf(), warm: v.array(v.strictObject({ env: plainName, language })) },
  { size: count },
) as v.GenericSchema<unknown, PoolOptions>;
export const acquireOptions = optionsOf({ timeoutMs: durationMs, signal: abortSignal });
export const mapOptions = optionsOf({
  concurrency: count,
  retries: v.pipe(v.number(), v.integer(), v.minValue(0)),
  fresh: v.boolean(),
  onProgress: functionOf<(progress: MapProgress) => void>(),
  signal: abortSignal,
});
