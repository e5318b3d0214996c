import { SandboxError } from "../common/errors.js";
import { prepare, send, type Target } from "./call.js";

type Step = { item: unknown; answer(more: boolean): void } | { done: true };

/** Iterates a remote generator in step with the consumer. Leaving the loop lets the remote `finally` run, and waits. */
export function stream(target: Target, self: unknown, args: unknown[]): AsyncIterableIterator<unknown> {
  const caller = new Error();
  let start: (onItem: (item: unknown) => Promise<boolean>, mayRetry: () => boolean) => Promise<unknown>;
  try {
    const invocation = prepare(target, self, args);
    start = (onItem, mayRetry) => send(self, { ...invocation, onItem }, caller, mayRetry);
  } catch (error) {
    start = () => Promise.reject(error);
  }
  return iterate(start);
}

async function* iterate(
  start: (onItem: (item: unknown) => Promise<boolean>, mayRetry: () => boolean) => Promise<unknown>,
): AsyncIterableIterator<unknown> {
  let arrive: ((step: Step) => void) | undefined;
  const nextStep = (): Promise<Step> =>
    new Promise((resolve) => {
      arrive = resolve;
    });
  let coming = nextStep();
  let delivered = false;
  let done = false;
  const onItem = (item: unknown): Promise<boolean> =>
    new Promise((answer) => {
      if (!arrive) throw new SandboxError("INVALID_ARGUMENT", "An item came that was not asked for.");
      delivered = true;
      arrive({ item, answer });
      arrive = undefined;
    });
  const finished = start(onItem, () => !delivered);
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
