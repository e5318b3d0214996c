export const DEVICES = ["null", "zero", "full", "random", "urandom", "tty"].map((name) => `/dev/${name}`);

/** What an instance's folder holds. `restoredTemp` is a snapshot's /tmp, until the next start makes it the guest's. */
export const FOLDERS = { home: "home", temp: "tmp", restoredTemp: "restored-tmp", scratch: "launch" };

/** A file or folder of the host, and where the guest sees it. */
export interface Bind {
  source: string;
  target: string;
  writable: boolean;
}

/** The guest's file system. Every mount point exists already, and none is reached through a symlink. */
export interface MountPlan {
  /** A host folder, out of the guest's sight, for a launcher's own files. */
  scratch: string;
  /** The host folder that becomes `/`, read-only. */
  root: string;
  /** In order. A launcher adds `/dev` and `/proc`, and then `procCovers`. */
  binds: Bind[];
  procCovers: Bind[];
}

/** Whether `path` is `folder` or lies under it. Both are absolute and normalised. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder === "/" ? folder : `${folder}/`);
}

/** The kernel lets uid 0 write, or change the mode of, whatever root owns, with no capability at all. */
export function hostIsRoot(): boolean {
  return process.geteuid?.() === 0;
}
