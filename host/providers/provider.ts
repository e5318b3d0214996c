import type { Duplex } from "node:stream";
import type { Limits, Mount, ProgressEvent, StartOptions } from "../options/index.js";

/** What a provider is asked to make. It refuses, with `INVALID_ARGUMENT`, any part that it cannot enforce. */
export interface PlaceSpec {
  /** Names this set of the computer's files: the computer's own id at first, and a new one after each restore. */
  id: string;
  /** Set for a computer whose files outlive `stop()`. */
  name: string | undefined;
  /** A private folder on the host that belongs to this set of files, and lasts as long as they do. */
  folder: string;
  image: string | undefined;
  mounts: Mount[];
  limits: Limits;
  /** Whether the place should have the programs that a desktop needs. */
  desktop: boolean;
  user: string | undefined;
  runtime: string | undefined;
  swarm?: StartOptions["swarm"];
  onProgress(event: ProgressEvent): void;
}

/** An isolated place with the guest running in it. */
export interface Place {
  /** Reaches the guest's standard input and output. The guest exits when this ends. */
  stream: Duplex;
  /** Why the guest is gone, as far as is known: how it ended, and its last output. */
  postMortem(): Promise<string>;
  /** Whether this place keeps the host's event loop alive. It does at first. */
  keepAlive(on: boolean): void;
  /** Ends every process of the place and waits for that. Files stay. */
  stop(): Promise<void>;
  /** Called after `stop` if the guest never answered: removes what this start made. Never rejects. */
  undo?(): Promise<void>;
}

/** Where one snapshot's contents go. The folder is private, and is there for as long as anything else of it is. */
export interface SnapshotContents {
  id: string;
  folder: string;
}

/** The host may be killed in any of these. The folder that was being filled is then removed, through `remove`. */
export interface Snapshotter {
  /** Copies the files of a place, and gives the bytes that this added. `previous` may be deleted at any moment. */
  capture(spec: PlaceSpec, snapshot: SnapshotContents, previous: SnapshotContents | undefined): Promise<number>;
  /**
   * Checks a snapshot and lays it out, so that `start(spec)` boots from it. It changes nothing of any other place.
   * `replaces` is set for a restore in place, and is still running.
   */
  unpack(snapshot: SnapshotContents, spec: PlaceSpec, replaces: PlaceSpec | undefined): Promise<void>;
  /** Changes what the two places share, once the new one is the computer and the old one has stopped. */
  settle?(spec: PlaceSpec): Promise<void>;
  /** Removes what a snapshot has outside its folder. It may be repeated, and never harms a computer. */
  remove?(snapshot: SnapshotContents): Promise<void>;
  /** Whether a mount's contents are in a snapshot. By default none are. */
  keeps?(mount: Mount): boolean;
}

export interface Provider {
  /** False if the guest has a network of its own, which the host's policy cannot govern. */
  isolatesNetwork: boolean;
  /** A start that fails leaves nothing running. */
  start(spec: PlaceSpec): Promise<Place>;
  snapshots?: Snapshotter;
  /** Removes what a set of files that is not in use has outside its folder. It may be repeated. */
  remove?(id: string, folder: string): Promise<void>;
}
