import { SandboxError } from "../common/errors.js";
import { callFunction } from "../host/index.js";
import { encodeCall, type Target } from "./call.js";

type Step = { item: unknown; answer(more: boolean): void } | { done: true };
/** Starts the call. `onItem` resolves to whether the consumer wants another item. */
type Start = (onItem: (item: unknown) => Promise<boolean>) => Promise<unknown>;

/**
 * Iterates a remote generator, which advances only when the consumer asks for an item. Leaving the loop early waits
 * for the generator's `finally` blocks. The arguments are encoded now, but the call starts at the first `next()`.
 */
export function stream(target: Target, self: unknown, args: unknown[]): AsyncIterableIterator<unknown> {
  try {
    const call = encodeCall(target, self, args, new Error());
    return iterate((onItem) => callFunction({ ...call, onItem }));
  } catch (error) {
    return iterate(() => Promise.reject(error));
  }
}

async function* iterate(start: Start): AsyncIterableIterator<unknown> {
  let arrive: ((step: Step) => void) | undefined;
  const nextStep = (): Promise<Step> =>
    new Promise((resolve) => {
      arrive = resolve;
    });
  let coming = nextStep();
  let done = false;
  const onItem = (item: unknown): Promise<boolean> =>
    new Promise((answer) => {
      if (!arrive) throw new SandboxError("INVALID_ARGUMENT", "An item came that was not asked for.");
      arrive({ item, answer });
      arrive = undefined;
    });
  const finished = start(onItem);
  const onFinished = (): void => {
    done = true;
    arrive?.({ done });
  };
  finished.then(onFinished, onFinished);

  let unanswered: ((more: boolean) => void) | undefined;
  try {
    for (let step = await coming; "item" in step; step = await coming) {
      unanswered = step.answer;
      yield step.item;
      if (done) break;
      coming = nextStep();
      unanswered = undefined;
      step.answer(true);
    }
  } finally {
    unanswered?.(false);
    await finished;
  }
}
