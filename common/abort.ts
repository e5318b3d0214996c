const abortListeners = new WeakMap<AbortSignal, { all: Set<() => void>; dispatch(): void }>();

/**
 * Calls `listener` on abort, and returns a function that removes it. All listeners of a signal share one event
 * listener, since Node warns of a leak when a signal has many. It is removed with the last of them.
 */
export function whenAborted(signal: AbortSignal, listener: () => void): () => void {
  let shared = abortListeners.get(signal);
  if (!shared) {
    const all = new Set<() => void>();
    const dispatch = (): void => {
      for (const each of [...all]) each();
    };
    shared = { all, dispatch };
    abortListeners.set(signal, shared);
  }
  const { all, dispatch } = shared;
  if (all.size === 0) signal.addEventListener("abort", dispatch);
  all.add(listener);
  return () => {
    if (all.delete(listener) && all.size === 0) signal.removeEventListener("abort", dispatch);
  };
}

/** Named actions, such as a key press, that a signal undoes unless the caller has undone them first. */
export class UndoOnAbort {
  readonly #pending = new Map<string, Set<() => void>>();

  /** Once `action` has succeeded, makes an abort call `undo`. A failure of `undo` is ignored. */
  async add(
    name: string,
    action: Promise<void>,
    signal: AbortSignal | undefined,
    undo: () => Promise<void>,
  ): Promise<void> {
    await action;
    if (!signal) return;
    const onAbort = (): void => {
      if (this.#forget(name)) undo().catch(() => {});
    };
    this.#pending.set(name, (this.#pending.get(name) ?? new Set()).add(whenAborted(signal, onAbort)));
    if (signal.aborted) onAbort();
  }

  /** Once `undoing` has succeeded, an abort has nothing left to undo. */
  async remove(name: string, undoing: Promise<void>): Promise<void> {
    await undoing;
    this.#forget(name);
  }

  #forget(name: string): boolean {
    for (const stopListening of this.#pending.get(name) ?? []) stopListening();
    return this.#pending.delete(name);
  }
}
