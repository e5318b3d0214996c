export { type AttachOptions, attachOptions } from "./attach.js";
export { type ConnectOptions, connectOptions, type DaemonAddress, type GuestAddress } from "./connect.js";
export { type LinkOptions, type TaskOptions, taskOptions } from "./link.js";
export type { ProgressEvent } from "./progress.js";
export { type RunOptions, runEntries } from "./run.js";
export { retentionEntries, snapshotSettings } from "./snapshots.js";
export {
  type Limits,
  type Mount,
  PROVIDER_NAMES,
  type ProviderName,
  type StartOptions,
  startEntries,
  startOptions,
} from "./start.js";
