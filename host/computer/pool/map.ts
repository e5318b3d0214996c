import { abortedError, SandboxError } from "../../../common/errors.js";
import { validate } from "../../../common/validate.js";
import { optionsByFunction } from "../../features/calls.js";
import type { Computer } from "../computer.js";
import type { Pool } from "./index.js";
import { type MapOptions, mapOptions } from "./options.js";

/** A function that `sandboxed` wrapped. */
export interface Mappable<Input, Output> {
  (input: Input): Promise<Output>;
  with(options: { computer: Computer; retries: number; signal?: AbortSignal }): unknown;
}

export async function mapOver<Input, Output>(
  pool: Pool,
  fn: Mappable<Input, Output>,
  given: Iterable<Input>,
  options: MapOptions,
): Promise<PromiseSettledResult<Awaited<Output>>[]> {
  const own = optionsByFunction.get(fn);
  if (!own) throw new SandboxError("INVALID_ARGUMENT", "pool.map takes a function that sandboxed() has wrapped.");
  if (typeof given?.[Symbol.iterator] !== "function")
    throw new SandboxError("INVALID_ARGUMENT", "pool.map takes an array of inputs, or another iterable.");
  const {
    concurrency = pool.size,
    retries = own.retries ?? 0,
    fresh,
    onProgress,
    signal = own.signal,
  } = validate(mapOptions, options, "pool.map options");
  const inputs = [...given];
  const outcomes = new Array<PromiseSettledResult<Awaited<Output>>>(inputs.length);
  const again: { index: number; attempt: number }[] = [];
  const progress = { done: 0, failed: 0, total: inputs.length };
  /** Ends the waits of lanes that never got a computer. */
  const over = new AbortController();
  let next = 0;
  let listenerFault: { error: unknown } | undefined;
  let whyStopped: unknown;

  const hasWork = (): boolean => (again.length > 0 || next < inputs.length) && !signal?.aborted && !listenerFault;
  const settle = (index: number, outcome: PromiseSettledResult<Awaited<Output>>): void => {
    outcomes[index] = outcome;
    progress.failed += Number(outcome.status === "rejected");
    if (++progress.done === progress.total) over.abort();
    try {
      onProgress?.({ ...progress, index });
    } catch (error) {
      listenerFault ??= { error };
      over.abort();
    }
  };

  /** Works through inputs on one computer, until that is lost or has to be a fresh one. */
  const useComputer = async (computer: Computer): Promise<void> => {
    const call = fn.with({ computer, retries: 0, signal }) as (input: Input) => Promise<Awaited<Output>>;
    while (hasWork()) {
      const { index, attempt } = again.shift() ?? { index: next++, attempt: 0 };
      try {
        settle(index, { status: "fulfilled", value: await call(inputs[index] as Input) });
      } catch (reason) {
        const code = reason instanceof SandboxError ? reason.code : undefined;
        const isRetried = (code === "DISCONNECTED" || code === "WORKER_CRASHED") && attempt < retries;
        if (isRetried) again.push({ index, attempt: attempt + 1 });
        else settle(index, { status: "rejected", reason });
        if (isRetried || code === "DISCONNECTED") return;
      }
      if (fresh) return;
    }
  };
  const lane = async (): Promise<void> => {
    try {
      while (hasWork()) {
        const computer = await pool.acquire({ signal: signal ? AbortSignal.any([signal, over.signal]) : over.signal });
        await useComputer(computer).finally(() => void computer.destroy().catch(() => {}));
      }
    } catch (error) {
      whyStopped ??= error;
    }
  };

  await Promise.all(Array.from({ length: Math.min(concurrency, pool.max, inputs.length) }, lane));
  if (listenerFault) throw listenerFault.error;
  const reason = signal?.aborted ? abortedError(signal) : whyStopped;
  return Array.from(outcomes, (outcome) => outcome ?? { status: "rejected", reason });
}
