// The page's two ways to its server: commands go by POST, and updates come over a WebSocket.
import type { Command, Update } from "../../servers/agent-ui/types.js";

const RECONNECT_DELAY_MS = 1000;
let socket: WebSocket | undefined;

export const socketUrl = (path: string): string => new URL(path, location.href).href.replace("http", "ws");

export async function send(command: Command): Promise<{ runId?: string }> {
  const reply = await (await fetch("command", { method: "POST", body: JSON.stringify(command) })).json();
  if (reply.error) throw new Error(reply.error.message);
  return reply;
}

/** The answer is a `history` update. */
export function askForHistory(runId: string): void {
  if (socket?.readyState === WebSocket.OPEN) socket.send(runId);
}

export function listen(onUpdate: (update: Update) => void, onConnection: (connected: boolean) => void): void {
  socket = new WebSocket(socketUrl("updates"));
  socket.addEventListener("open", () => onConnection(true));
  socket.addEventListener("message", ({ data }) => onUpdate(JSON.parse(data)));
  socket.addEventListener("close", () => {
    onConnection(false);
    setTimeout(listen, RECONNECT_DELAY_MS, onUpdate, onConnection);
  });
}
