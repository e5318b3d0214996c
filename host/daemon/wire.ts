// Each connection to the daemon makes one request, as a line of JSON, and gets lines back: progress, then an answer.
// After the answer to `link` it is a tunnel to the guest; after that to `grant`, the grant lasts until it closes.
import type { Socket } from "node:net";
import path from "node:path";
import type { ErrorCode } from "../../common/errors.js";
import { MIB } from "../../protocol/limits.js";
import type { Grant, PackageManager } from "../../protocol/messages.js";
import type { ProgressEvent, StartOptions } from "../options/index.js";
import type { SnapshotBackend, SnapshotInfo, SnapshotSettings } from "../options/snapshots.js";
import { stateFolder } from "../state/folder.js";

const MAX_LINE_BYTES = 8 * MIB;

export interface DaemonStatus {
  pid: number;
  version: string;
  socket: string;
  startedAt: string;
  idleMs: number;
  computers: { name: string; id: string; provider: string; clients: number; idleForMs: number }[];
}

export interface Requests {
  /** With `start`, a computer that is not running is started with those options; one that is must agree with them. */
  link: [{ name: string; start?: StartOptions }, { id: string; provider: string; settings: SnapshotSettings }];
  grant: [{ name: string; manager?: PackageManager }, Grant];
  refusals: [{ name: string; withinMs: number }, string | undefined];
  /** Why the links to this computer were last closed. */
  ending: [{ name: string }, string];
  snapshot: [
    { name: string; request: Parameters<SnapshotBackend["create"]>[0] },
    Omit<SnapshotInfo, "createdAt"> & { createdAt: string },
  ];
  restore: [{ name: string; id: string }, undefined];
  /** False if it was not running. */
  stop: [{ name: string }, boolean];
  /** This and `shutdown` are answered for a client of any version. */
  status: [object, DaemonStatus];
  shutdown: [object, undefined];
}

export interface RequestLine {
  version: string;
  request: keyof Requests;
  params: object;
}

export type AnswerLine =
  { progress: ProgressEvent } | { result?: unknown } | { error: { code: ErrorCode; message: string } };

export function socketPath(given?: string): string {
  return path.resolve(given || process.env.SANDCALL_SOCKET || path.join(stateFolder(), "daemon.sock"));
}

export function writeLine(socket: Socket, line: RequestLine | AnswerLine): void {
  if (socket.writable) socket.write(`${JSON.stringify(line)}\n`);
}

/** Reads no further than the line's end. Undefined if the socket closes first, or the line is too long or not JSON. */
export function readLine(socket: Socket): Promise<unknown> {
  return new Promise((resolve) => {
    const parts: Buffer[] = [];
    let size = 0;
    const finish = (line: Buffer | undefined): void => {
      socket.off("readable", read).off("close", onClose);
      try {
        resolve(line && JSON.parse(line.toString()));
      } catch {
        resolve(undefined);
      }
    };
    const onClose = (): void => finish(undefined);
    const read = (): void => {
      const chunk: Buffer | null = socket.read();
      const end = chunk?.indexOf("\n") ?? -1;
      if (!chunk) return;
      parts.push(end < 0 ? chunk : chunk.subarray(0, end));
      size += chunk.length;
      if (end >= 0 && end + 1 < chunk.length) socket.unshift(chunk.subarray(end + 1));
      if (end >= 0) finish(Buffer.concat(parts));
      else if (size > MAX_LINE_BYTES) finish(undefined);
      else read();
    };
    socket.on("readable", read).once("close", onClose);
    if (socket.destroyed) onClose();
  });
}
