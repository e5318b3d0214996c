const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Shares one event listener among all requests of a signal, which Node would otherwise report as a leak. */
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
