const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` on abort, and returns a function that removes it. All listeners of a signal share one event
 * listener, since Node warns of a leak when a signal has many.
 */
export function whenAborted(signal: AbortSignal, listener: () => void): () => void {
  let listeners = abortListeners.get(signal);
  if (!listeners) {
    const all = new Set<() => void>();
    signal.addEventListener("abort", () => {
      for (const each of [...all]) each();
    });
    abortListeners.set(signal, all);
    listeners = all;
  }
  listeners.add(listener);
  return () => listeners.delete(listener);
}
