import { once } from "node:events";
import { mkdirSync, readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { parseArgs } from "node:util";
import { WebSocketServer } from "ws";
import { type AccessPolicy, checkAccess, LOOPBACK, newToken, rejectUpgrade, statusOf } from "../common/access.js";
import { WEBSOCKET_OPTIONS, WebSocketLink } from "../protocol/link/websocket-link.js";
import { Guest } from "./guest.js";
import { refusePayload } from "./payload-room.js";
import { serve } from "./session.js";

const HELP = `Serves this machine to Computer.connect({ url, token }). It adds no isolation: run it inside a VM or container.

  --port PORT   default 7600; 0 picks a free one
  --host HOST   default 127.0.0.1
  --cert FILE   PEM certificate, to serve TLS
  --key FILE    its private key
  --home DIR    the home folder of functions and commands; default $HOME
  --desktop     start a desktop of its own, of 1280x800; it needs Xvfb and openbox

The token is read from SANDCALL_TOKEN. Without one, a new token is made and printed.`;

/** Long, because it only cleans up after a client that vanished. Clients have a shorter timeout of their own. */
const CLIENT_TIMEOUT_MS = 120_000;

/** Serves any number of clients on a TCP port until the process is told to end. */
export async function serveTcp(args: string[]): Promise<void> {
  const text = { type: "string" } as const;
  const toggle = { type: "boolean" } as const;
  const options = { port: text, host: text, cert: text, key: text, home: text, desktop: toggle, help: toggle };
  const { values } = parseArgs({ args, options });
  const { port = "7600", host = LOOPBACK, cert, key, home, help } = values;
  if (help) return console.log(HELP);
  // An unset shell variable gives an empty value, which would mean every interface for --host and no TLS for --cert.
  for (const [flag, value] of Object.entries(values)) {
    if (value === "") throw new Error(`--${flag} is empty. Give it a value, or leave it out.`);
  }
  if (!/^\d+$/.test(port) || Number(port) > 65535) throw new Error(`--port takes 0 to 65535, not "${port}".`);
  if (Boolean(cert) !== Boolean(key)) throw new Error("--cert and --key go together. Give both, or neither.");
  const server =
    cert && key ? https.createServer({ cert: readFileSync(cert), key: readFileSync(key) }) : http.createServer();
  if (home) {
    process.env.HOME = path.resolve(home);
    mkdirSync(home, { recursive: true });
  }
  const givenToken = process.env.SANDCALL_TOKEN;
  const token = givenToken || newToken();
  delete process.env.SANDCALL_TOKEN;

  // Clients on other machines may know this one by any name.
  const policy: AccessPolicy = { token, tokenIn: ["bearer"], origin: "none", host: "any" };
  const guest = new Guest();
  const sockets = new WebSocketServer({ noServer: true, ...WEBSOCKET_OPTIONS });
  server.on("request", (_request, response) => response.writeHead(426).end("This is a sandcall guest.\n"));
  server.on("upgrade", (request: http.IncomingMessage, socket, head) => {
    const { denial } = checkAccess(request, policy);
    if (denial) return rejectUpgrade(socket, statusOf(denial));
    sockets.handleUpgrade(request, socket, head, (webSocket) => {
      serve(guest, new WebSocketLink(webSocket, CLIENT_TIMEOUT_MS, { refusePayload }), { owner: false });
    });
  });
  try {
    const desktop = values.desktop ? { width: 1280, height: 800 } : undefined;
    await guest.configure({ variables: {}, proxy: false, workers: {}, desktop });
    await once(server.listen(Number(port), host), "listening");
  } catch (error) {
    await guest.close();
    throw error;
  }
  const exit = (): Promise<never> => guest.close().then(() => process.exit(0));
  process.once("SIGTERM", exit).once("SIGINT", exit);

  const address = `${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  console.log(`url: ${cert ? "wss" : "ws"}://${address}${givenToken ? "" : `\ntoken: ${token}`}`);
}
