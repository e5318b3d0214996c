// What the servers on the host's loopback share.

export const LOOPBACK = "127.0.0.1";

/** Whether a `Host` header names the loopback, and not a site that was pointed at it. Any port will do, for a tunnel. */
export function isLoopbackHost(header = ""): boolean {
  return /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(header);
}
