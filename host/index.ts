// All that the rest of the package may use of the host: the public API, and a few names for decorators/ and servers/.

export { type Call, callFunction, type HostCallOptions, hostCallEntries } from "./computer/call.js";
export {
  Computer,
  type ComputerInfo,
  type Pool,
  type PoolOptions,
  type Snapshots,
  setDefaultComputer,
} from "./computer/computer.js";
export type { AcquireOptions, MapOptions, MapProgress } from "./computer/pool/options.js";
export { callSources } from "./computer/sandboxed-functions.js";
export type { Command, ExecOptions, ExecResult, ExitStatus, GuestProcess, SpawnOptions } from "./features/commands.js";
export type { Desktop, View, ViewOptions } from "./features/desktop.js";
export { checkEnvName, type EnvInfo, type InstallOptions } from "./features/environments.js";
export type { FileInfo, Files, ReadOptions, ReadTextOptions, TransferOptions, WriteOptions } from "./features/files.js";
export type { Forward, ForwardOptions } from "./features/forward.js";
export type {
  Interpreter,
  InterpreterOptions,
  InterpreterResult,
  InterpreterRunOptions,
} from "./features/interpreter/index.js";
export { mergeNpm } from "./features/packages/option.js";
export { withThought } from "./features/trace/thought.js";
export { RemoteError } from "./link/errors.js";
export type {
  AttachOptions,
  ConnectOptions,
  Limits,
  Mount,
  ProgressEvent,
  RunOptions,
  StartOptions,
  TaskOptions,
} from "./options/index.js";
export type { NetworkPolicy } from "./options/network-policy.js";
export { Throttle } from "./options/progress.js";
export type {
  CleanupResult,
  DamagedSnapshot,
  Retention,
  SnapshotInfo,
  SnapshotOptions,
  SnapshotSettings,
  SnapshotTrigger,
} from "./options/snapshots.js";
export type { EngineAddress, SwarmNode, SwarmOptions } from "./options/swarm.js";
export { WEB_FOLDER } from "./providers/guest-files.js";
export { stateFolder } from "./state/folder.js";
export { readRecord, writeRecord } from "./state/records.js";
