// What the server and its page say to each other.
import type { AgentEvent, ApprovalRequest, RunStatus } from "../../agents/index.js";

/** What the page's form holds, apart from the key. An empty text means the agent's default. */
export interface Settings {
  /** `KIND/NAME`. */
  model: string;
  baseURL: string;
  toolVersion: string;
  instructions: string;
  maxSteps: number;
  /** Whether a snapshot is taken before each run. */
  snapshot: boolean;
}

export interface RunRecord {
  id: string;
  task: string;
  model: string;
  computerName: string;
  /** In milliseconds since 1970. */
  startedAt: number;
  /** Absent while the run is under way, and for good if its process was killed. */
  status?: RunStatus | "error";
  snapshotId?: string;
  /** The run whose conversation this one continues. */
  follows?: string;
}

export interface StoredImage {
  /** A file in the run's folder. */
  file: string;
  width: number;
  height: number;
}

type EventOf<Type> = Extract<AgentEvent, { type: Type }>;

/** An agent's event, with its images as files. */
export type Entry =
  | Exclude<AgentEvent, { type: "screenshot" | "result" }>
  | (Omit<EventOf<"screenshot">, "data" | "mediaType"> & StoredImage)
  | (Omit<EventOf<"result">, "images"> & { images: StoredImage[] });

export type Phase = "idle" | "starting" | "running" | "pausing" | "paused" | "stopping" | "restoring";

export interface State {
  computerName: string;
  hasDesktop: boolean;
  kinds: string[];
  settings: Settings;
  /** The newest first. */
  runs: RunRecord[];
  /** The ids of the computer's snapshots. */
  snapshots: string[];
  phase: Phase;
  activeId?: string;
  approval?: ApprovalRequest;
  /** The run that a next task can follow, while the settings stay the same. */
  continuableId?: string;
  /** Something that went wrong outside any request. */
  warning?: string;
}

export type Update =
  | { type: "state"; state: State }
  /** All of a run so far. It replaces what the page shows. */
  | { type: "history"; runId: string; entries: Entry[] }
  | { type: "entry"; runId: string; entry: Entry };

export type Command =
  | { type: "run"; task: string; settings: Settings; apiKey?: string; follows?: string }
  | { type: "pause" | "resume" | "stop" }
  | { type: "decide"; id: string; approved: boolean }
  | { type: "restore" | "delete"; runId: string };
