import type { PIDS_TO_START } from "./pid-reserve.js";

export interface Paths {
  readonly home: string;
  /** Returns an absolute path. A relative path, or one that starts with `~`, is resolved from the home folder. */
  resolve(file: string): string;
}

/** What any part of the guest needs to start a process. */
export interface ProcessSetup extends Paths {
  /** The variables that every process starts with. They change while the guest is configured, so read them late. */
  readonly variables: Record<string, string>;
  /** Frees enough pids to start this kind of process, or throws `LIMIT_EXCEEDED`. */
  requirePids(kind: keyof typeof PIDS_TO_START): Promise<void>;
}
