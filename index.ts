export { type ErrorCode, SandboxError } from "./common/errors.js";
export { type Callback, callback, type Kwargs, kwargs } from "./decorators/arguments.js";
export type { CallOptions } from "./decorators/options.js";
export { perWorker } from "./decorators/per-worker.js";
export { sandboxed } from "./decorators/sandboxed.js";
export type { Explanation, Sandboxed, Sandboxer } from "./decorators/types.js";
export type {
  AcquireOptions,
  AttachOptions,
  CleanupResult,
  Command,
  ComputerInfo,
  ConnectOptions,
  DamagedSnapshot,
  Desktop,
  EngineAddress,
  EnvInfo,
  ExecOptions,
  ExecResult,
  ExitStatus,
  FileInfo,
  Files,
  Forward,
  ForwardOptions,
  GuestProcess,
  InstallOptions,
  Interpreter,
  InterpreterOptions,
  InterpreterResult,
  InterpreterRunOptions,
  Limits,
  MapOptions,
  MapProgress,
  Mount,
  NetworkPolicy,
  Pool,
  PoolOptions,
  ProgressEvent,
  ReadOptions,
  ReadTextOptions,
  Retention,
  RunOptions,
  SnapshotInfo,
  SnapshotOptions,
  SnapshotSettings,
  Snapshots,
  SnapshotTrigger,
  SpawnOptions,
  StartOptions,
  SwarmNode,
  SwarmOptions,
  TaskOptions,
  TransferOptions,
  View,
  ViewOptions,
  WriteOptions,
} from "./host/index.js";
export {
  Computer,
  RemoteError,
  setDefaultComputer,
  setDefaultComputer as set_default_computer,
  withThought,
} from "./host/index.js";
export type * from "./protocol/desktop/types.js";
export type { RemoteErrorInfo } from "./protocol/values/thrown.js";
export { type CuaOptions, type CuaServer, serveCua } from "./servers/cua/index.js";
