// Echoes WebSocket messages over standard input and output, which it opens as the guest server does.
import { createServer } from "node:http";
import { Socket } from "node:net";
import { WebSocketServer } from "ws";
import { joinStreams } from "../../../common/join-streams.js";

const server = createServer();
new WebSocketServer({ server }).on("connection", (socket) => socket.on("message", (message) => socket.send(message)));
server.emit("connection", joinStreams(new Socket({ fd: 0, writable: false }), new Socket({ fd: 1, readable: false })));
