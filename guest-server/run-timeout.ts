const TICK_MS = 50;
/** A tick that comes later than this means that the whole computer was paused. */
const LONGEST_TICK_MS = 200;

/**
 * Like `setTimeout`, but counts only the time in which the computer runs. A snapshot pauses every process while the
 * clock goes on, and gives no notice, so the pause is recognised as a gap between ticks. `clearTimeout` cancels it.
 */
export function setRunTimeout(onTimeout: () => void, timeoutMs: number): NodeJS.Timeout {
  let remainingMs = timeoutMs;
  let lastTick = performance.now();
  const timer = setInterval(
    () => {
      const now = performance.now();
      remainingMs -= Math.min(now - lastTick, LONGEST_TICK_MS);
      lastTick = now;
      if (remainingMs > 0) return;
      clearInterval(timer);
      onTimeout();
    },
    Math.min(timeoutMs, TICK_MS),
  );
  return timer;
}
