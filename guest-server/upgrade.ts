import { createServer } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import { WEBSOCKET_OPTIONS, WebSocketLink } from "../protocol/link/websocket-link.js";
import { refusePayload } from "./payload-room.js";

/** Answers the WebSocket handshake on a stream that only its host can reach. */
export function acceptLink(stream: Duplex, onLink: (link: WebSocketLink) => void): void {
  const sockets = new WebSocketServer({ noServer: true, ...WEBSOCKET_OPTIONS });
  const server = createServer().on("upgrade", (request, socket, head) => {
    // No heartbeat from this side: a host that is paused in a debugger must not lose its computer.
    sockets.handleUpgrade(request, socket, head, (webSocket) =>
      onLink(new WebSocketLink(webSocket, undefined, { refusePayload })),
    );
  });
  server.emit("connection", stream);
}
