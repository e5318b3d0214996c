import { abortedError, SandboxError } from "../../../common/errors.js";
import { validate } from "../../../common/validate.js";
import { callFunction, isDisconnected, shouldRetry } from "../call.js";
import { callSources } from "../sandboxed-functions.js";
import { type AcquireOptions, type MapOptions, mapOptions, type PoolMember } from "./options.js";

/** A function that `sandboxed` wrapped. */
export interface Mappable<Input, Output, Computer> {
  (input: Input): Promise<Output>;
  with(options: { computer: Computer; retries: number; signal?: AbortSignal }): unknown;
}

/** What `mapOver` needs of a pool. */
interface ComputerSupply {
  readonly size: number;
  readonly max: number;
  acquire(options: AcquireOptions): Promise<PoolMember>;
}

export async function mapOver<Input, Output>(
  pool: ComputerSupply,
  fn: (input: Input) => Promise<Output>,
  given: Iterable<Input>,
  options: MapOptions,
): Promise<PromiseSettledResult<Awaited<Output>>[]> {
  const source = callSources.get(fn);
  if (!source) throw new SandboxError("INVALID_ARGUMENT", "pool.map takes a function that sandboxed() has wrapped.");
  if (typeof given?.[Symbol.iterator] !== "function")
    throw new SandboxError("INVALID_ARGUMENT", "pool.map takes an array of inputs, or another iterable.");
  const {
    concurrency = pool.size,
    retries = source.options.retries ?? 0,
    fresh,
    onProgress,
    signal = source.options.signal,
  } = validate(mapOptions, options, "pool.map options");
  const inputs = [...given];
  const outcomes = new Array<PromiseSettledResult<Awaited<Output>>>(inputs.length);
  const retryQueue: { index: number; attempt: number }[] = [];
  const progress = { done: 0, failed: 0, total: inputs.length };
  /** Cancels the `acquire` calls that are still waiting when the work is finished. */
  const finished = new AbortController();
  let next = 0;
  let listenerFailure: { error: unknown } | undefined;
  let acquireError: unknown;

  const hasWork = (): boolean =>
    (retryQueue.length > 0 || next < inputs.length) && !signal?.aborted && !listenerFailure;
  const settle = (index: number, outcome: PromiseSettledResult<Awaited<Output>>): void => {
    outcomes[index] = outcome;
    progress.failed += Number(outcome.status === "rejected");
    if (++progress.done === progress.total) finished.abort();
    try {
      onProgress?.({ ...progress, index });
    } catch (error) {
      listenerFailure ??= { error };
      finished.abort();
    }
  };

  /** Runs inputs on one computer until they run out, or the computer has to be replaced. */
  const useComputer = async (computer: PoolMember): Promise<void> => {
    // A retry belongs on another computer, so the input goes back in the queue instead of being retried here.
    const call = (input: Input) =>
      callFunction(source.encode([input], { computer, retries: 0, signal })) as Promise<Awaited<Output>>;
    while (hasWork()) {
      const { index, attempt } = retryQueue.shift() ?? { index: next++, attempt: 0 };
      try {
        settle(index, { status: "fulfilled", value: await call(inputs[index] as Input) });
      } catch (reason) {
        const isRetried = shouldRetry(reason, attempt, retries);
        if (isRetried) retryQueue.push({ index, attempt: attempt + 1 });
        else settle(index, { status: "rejected", reason });
        if (isRetried || isDisconnected(reason)) return;
      }
      if (fresh) return;
    }
  };
  const consumeInputs = async (): Promise<void> => {
    try {
      while (hasWork()) {
        const computer = await pool.acquire({
          signal: signal ? AbortSignal.any([signal, finished.signal]) : finished.signal,
        });
        await useComputer(computer).finally(() => void computer.destroy().catch(() => {}));
      }
    } catch (error) {
      acquireError ??= error;
    }
  };

  await Promise.all(Array.from({ length: Math.min(concurrency, pool.max, inputs.length) }, consumeInputs));
  if (listenerFailure) throw listenerFailure.error;
  const reason = signal?.aborted ? abortedError(signal) : acquireError;
  return Array.from(outcomes, (outcome) => outcome ?? { status: "rejected", reason });
}
