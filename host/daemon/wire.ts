// Where the daemon listens, and how its messages are framed: one line of JSON each.
import type { Socket } from "node:net";
import path from "node:path";
import { SandboxError } from "../../common/errors.js";
import { formatBytes, MIB } from "../../protocol/limits.js";
import { stateFolder } from "../state/folder.js";
import type { ReplyLine, RequestLine } from "./messages.js";

const MAX_LINE_BYTES = 8 * MIB;

export function socketPath(given?: string): string {
  return path.resolve(given || process.env.SANDCALL_SOCKET || path.join(stateFolder(), "daemon.sock"));
}

export function writeLine(socket: Socket, line: RequestLine | ReplyLine): void {
  if (socket.writable) socket.write(`${JSON.stringify(line)}\n`);
}

/** Leaves the bytes after the line in the socket, for a tunnel. Returns undefined if the socket closes first. */
export function readLine(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const parts: Buffer[] = [];
    let size = 0;
    const finish = (outcome: string | SandboxError | undefined): void => {
      socket.off("readable", read).off("close", onClose);
      if (outcome instanceof SandboxError) reject(outcome);
      else resolve(outcome);
    };
    const onClose = (): void => finish(undefined);
    const read = (): void => {
      const chunk: Buffer | null = socket.read();
      if (!chunk) return;
      const end = chunk.indexOf("\n");
      parts.push(end < 0 ? chunk : chunk.subarray(0, end));
      size += chunk.length;
      if (end >= 0 && end + 1 < chunk.length) socket.unshift(chunk.subarray(end + 1));
      if (end >= 0) finish(Buffer.concat(parts).toString());
      else if (size > MAX_LINE_BYTES) finish(lineTooLong());
      else read();
    };
    socket.on("readable", read).once("close", onClose);
    if (socket.destroyed) onClose();
  });
}

function lineTooLong(): SandboxError {
  return new SandboxError(
    "LIMIT_EXCEEDED",
    `A message to or from the daemon is over the limit of ${formatBytes(MAX_LINE_BYTES)}. Pass large data as files, not as options.`,
  );
}
