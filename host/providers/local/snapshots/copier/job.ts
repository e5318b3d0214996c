import type { ErrorCode } from "../../../../../common/errors.js";

/** The host folder behind each of a computer's own. */
export type Roots = Record<"home" | "temp", string>;

export interface Capture {
  kind: "capture";
  roots: Roots;
  snapshot: string;
  previous: string | undefined;
}

export interface Unpack {
  kind: "unpack";
  /** These and `staging` do not exist yet, and are on one file system. */
  roots: Roots;
  staging: string;
  snapshot: string;
  durable: boolean;
}

export type Job = Capture | Unpack;
export type Outcome = { bytes: number } | { error: string; code?: ErrorCode };

export function damaged(reason: string): Error {
  return new Error(`it is damaged (${reason}). Use another snapshot, and delete this one.`);
}

/** Throws once the host has gone, so that nothing is written into a folder that is being swept. */
export function checkHost(): void {
  if (process.ppid !== Number(process.argv[2])) throw new Error("its host has ended.");
}
