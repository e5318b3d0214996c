import type { Duplex } from "node:stream";
import type { Limits, Mount, ProgressEvent, StartOptions } from "../options/index.js";

/** What a provider is asked to make. It refuses, with `INVALID_ARGUMENT`, any part that it cannot enforce. */
export interface InstanceSpec {
  /**
   * Names this generation (set) of the computer's files: the computer's own id at first, and a new one after each
   * restore.
   */
  id: string;
  /** Set for a computer whose files outlive `stop()`. */
  name: string | undefined;
  /** A private folder on the host that belongs to this generation, and lasts as long as it does. */
  folder: string;
  image: string | undefined;
  mounts: Mount[];
  limits: Limits;
  /** Whether the instance should have the programs that a desktop needs. */
  desktop: boolean;
  user: string | undefined;
  runtime: string | undefined;
  swarm?: StartOptions["swarm"];
  /** The working directory of the command that asked the daemon for the computer. The guest must not see it. */
  clientFolder?: string;
  onProgress(event: ProgressEvent): void;
}

/** What a provider starts: a container or a process tree, with the guest running in it. */
export interface Instance {
  /** Connected to the guest's standard input and output. The guest exits when this ends. */
  stream: Duplex;
  /** Describes why the guest is gone, as far as is known: how it ended, and its last output. */
  postMortem(): Promise<string>;
  /** Sets whether the instance keeps the host's event loop alive. It does at first. */
  keepAlive(on: boolean): void;
  /** Ends every process of the instance and waits for that. Files stay. */
  stop(): Promise<void>;
  /** Called after `stop` if the guest never answered: removes what this start made. Never rejects. */
  undo?(): Promise<void>;
}

/** Where one snapshot's contents go. The folder is private, and is the last part of the snapshot to be removed. */
export interface SnapshotContents {
  id: string;
  folder: string;
  /** The mounts that its computer had. Set once the snapshot has a record. */
  mounts?: Mount[];
}

/**
 * The host may be killed during any of these methods. The folder that was being filled is then removed, through
 * `remove`.
 */
export interface Snapshotter {
  /**
   * Copies the files of an instance, and returns the disk space that this took, in bytes. `previous` may be deleted at
   * any moment.
   */
  capture(spec: InstanceSpec, snapshot: SnapshotContents, previous: SnapshotContents | undefined): Promise<number>;
  /**
   * Checks a snapshot and lays it out, so that `start(spec)` boots from it. It changes no other instance.
   * `replaces` is set when a computer is restored, not forked: it is the instance that is still running.
   */
  unpack(snapshot: SnapshotContents, spec: InstanceSpec, replaces: InstanceSpec | undefined): Promise<void>;
  /** Finishes a restore by updating what both instances share, such as volumes, once the old one has stopped. */
  settle?(spec: InstanceSpec): Promise<void>;
  /** Removes what a snapshot has outside its folder. It is safe to repeat, and never harms a computer. */
  remove?(snapshot: SnapshotContents): Promise<void>;
  /** Whether a mount's contents are in a snapshot. By default none are. */
  keeps?(mount: Mount): boolean;
}

export interface Provider {
  /** False if the guest has a network of its own, which the host's policy cannot govern. */
  isolatesNetwork: boolean;
  /** A start that fails leaves nothing running. */
  start(spec: InstanceSpec): Promise<Instance>;
  snapshots?: Snapshotter;
  /** Removes what an unused generation has outside its folder, such as a container. It is safe to repeat. */
  remove?(id: string, folder: string): Promise<void>;
}
