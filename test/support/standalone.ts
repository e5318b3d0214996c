// The two ends of a TCP link on loopback: the real `sandcall guest`, and a scripted guest that sends what a test says.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { type WebSocket, WebSocketServer } from "ws";
import { decodePrefix, encodeFrame, Kind, LaneId, PREFIX_BYTES } from "../../protocol/link/frames.js";

export type StandaloneGuest = Awaited<ReturnType<typeof startGuest>>;

/** Rejects with the command's error output if it exits instead of listening. */
export async function startGuest(flags: string[] = [], givenToken = "") {
  const home = mkdtempSync(join(tmpdir(), "sandcall-guest-"));
  const child = spawn(process.execPath, ["dist/cli.js", "guest", "--port", "0", "--home", home, ...flags], {
    env: { PATH: process.env.PATH, SANDCALL_TOKEN: givenToken },
  });
  const closed = once(child, "close").finally(() => rmSync(home, { recursive: true, force: true }));
  let errors = "";
  child.stderr.on("data", (chunk) => {
    errors += chunk;
  });
  const printed = await new Promise<string>((resolve, reject) => {
    child.stdout.setEncoding("utf8").once("data", resolve);
    void closed.then(([code]) => reject(new Error(`exit ${code}: ${errors}`)));
  });
  const url = /^url: (.+)$/m.exec(printed)?.[1] as string;
  const token = /^token: (.+)$/m.exec(printed)?.[1] ?? givenToken;
  const stop = async () => {
    child.kill();
    await closed;
  };
  return { address: { url, token }, port: Number(new URL(url).port), home, printed, stop };
}

export function frame(kind: Kind, id: number, header = "", payload: Buffer = Buffer.alloc(0)): Buffer {
  return encodeFrame({ kind, lane: LaneId.bytes, id, header, payload: [] }, payload.length, [payload]);
}

export function readFrame(message: Buffer) {
  const { kind, id, headerBytes } = decodePrefix(message);
  return { kind, id, header: message.toString("utf8", PREFIX_BYTES, PREFIX_BYTES + headerBytes) };
}

/** Answers the handshake, and leaves every other request to `answer`. It lasts until the test ends. */
export async function scriptedGuest(answer: (socket: WebSocket, id: number, header: string) => void) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  onTestFinished(() => server.close());
  server.on("connection", (socket) =>
    socket.on("message", (message: Buffer) => {
      const { kind, id, header } = readFrame(message);
      if (kind !== Kind.request) return;
      if (JSON.parse(header)[0] === "hello") socket.send(frame(Kind.result, id, '{"id":"scripted"}'));
      else answer(socket, id, header);
    }),
  );
  await once(server, "listening");
  return { url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}`, token: "any" };
}
