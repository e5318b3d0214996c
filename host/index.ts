// The host's public face: all that decorators/ and the package's entry point may use.

export { decodeText, utf16Kind } from "../common/decode-text.js";
export { functionOf, optionsOf } from "../common/schemas.js";
export { Computer, type ComputerInfo } from "./computer/computer.js";
export { defaultComputer, setDefaultComputer } from "./computer/default-computer.js";
export type { Pool } from "./computer/pool/index.js";
export type { AcquireOptions, MapOptions, MapProgress, PoolOptions } from "./computer/pool/options.js";
export { type Invocation, optionsByFunction, sendCall } from "./features/calls.js";
export type { Command, ExecOptions, ExecResult, ExitStatus, GuestProcess, SpawnOptions } from "./features/commands.js";
export type { Desktop, View, ViewOptions } from "./features/desktop.js";
export { checkEnvName, type EnvInfo, type InstallOptions, install, packageList } from "./features/environments.js";
export type { FileInfo, Files, ReadOptions, TransferOptions, WriteOptions } from "./features/files.js";
export type { Forward, ForwardOptions } from "./features/forward.js";
export type {
  Interpreter,
  InterpreterOptions,
  InterpreterResult,
  InterpreterRunOptions,
} from "./features/interpreter/index.js";
export { importedModules } from "./features/python-imports.js";
export type { Snapshots } from "./features/snapshots/index.js";
export { keptInTask } from "./features/task.js";
export { withThought } from "./features/trace/thought.js";
export type { Client } from "./link/client.js";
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
export { runEntries } from "./options/index.js";
export type { NetworkPolicy } from "./options/network-policy.js";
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
