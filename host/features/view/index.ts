// A live view of the desktop: a page on the host's loopback, and a WebSocket from it to a VNC server in the guest.

import { createServer, type ServerResponse } from "node:http";
import * as v from "valibot";
import { createWebSocketStream, type WebSocket, WebSocketServer } from "ws";
import { type AccessPolicy, checkAccess, newToken, rejectUpgrade } from "../../../common/access.js";
import { abortedError, SandboxError, timeoutError } from "../../../common/errors.js";
import { optionsOf } from "../../../common/schemas.js";
import { validate } from "../../../common/validate.js";
import { MIB } from "../../../protocol/limits.js";
import { LaneId } from "../../../protocol/link/frames.js";
import { port } from "../../../protocol/messages.js";
import type { Client } from "../../link/client.js";
import { listenOnLoopback } from "../forward.js";
import { type Asset, pageAssets } from "./page.js";
import type { View, ViewOptions } from "./types.js";

const MAX_VIEWERS = 16;
const START_TIMEOUT_MS = 30_000;
const HEADERS = {
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "content-security-policy":
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
};
const viewOptions = optionsOf({ interactive: v.boolean(), hostPort: port });

export async function openView(client: Client, options: ViewOptions): Promise<View> {
  const { interactive = false, hostPort = 0 } = validate(viewOptions, options, "desktop.view options");
  const [assets] = await Promise.all([pageAssets(interactive), checkVnc(client)]);
  const token = newToken();
  const policy: AccessPolicy = { token, tokenIn: ["path"], origin: "same", host: "loopback" };
  const viewers = new WebSocketServer({ noServer: true, maxPayload: MIB });
  const server = createServer((request, response) => {
    const { path, denial } = checkAccess(request, policy);
    if (denial) refuse(response, 403, "Open the whole URL that desktop.view() gave, on this machine.");
    else void send(response, assets.get(path.slice(1)));
  });
  server.on("upgrade", (request, socket, head) => {
    const { path, denial } = checkAccess(request, policy);
    if (denial || path !== "/vnc") rejectUpgrade(socket, 403);
    else if (viewers.clients.size >= MAX_VIEWERS) rejectUpgrade(socket, 503);
    else viewers.handleUpgrade(request, socket, head, (viewer) => void relayVnc(client, viewer, interactive));
  });
  const { url, close } = await listenOnLoopback(client, server, hostPort);
  return { url: `${url}/${token}/`, close, [Symbol.asyncDispose]: close };
}

async function send(response: ServerResponse, asset: Asset | undefined): Promise<void> {
  const body = await Promise.resolve(asset?.read()).catch(() => undefined);
  if (asset && body) response.writeHead(200, { ...HEADERS, "content-type": asset.type }).end(body);
  else refuse(response, 404, "The live view has no such file.");
}

function refuse(response: ServerResponse, status: number, reason: string): void {
  response.writeHead(status, { ...HEADERS, "content-type": "text/plain" }).end(`${reason}\n`);
}

/** The VNC server itself ignores input unless `interactive` is set, so a modified page cannot get around it. */
async function relayVnc(client: Client, viewer: WebSocket, interactive: boolean): Promise<void> {
  const stream = createWebSocketStream(viewer).on("error", () => {});
  await client
    .withConnection(async ({ peer }) => {
      if (viewer.readyState !== viewer.OPEN) return;
      const { channel, reply, cancel } = peer.open("vnc", { interactive });
      const abandon = (): void => cancel(abortedError());
      viewer.once("close", abandon);
      channel.tunnel(stream).catch(abandon);
      await reply;
    })
    // The page reconnects by itself.
    .catch(() => {});
  viewer.terminate();
}

/** Waits for the VNC server's greeting, so that a failure reaches the caller instead of leaving the page empty. */
function checkVnc(client: Client): Promise<void> {
  return client.withConnection(async ({ peer }) => {
    const { channel, reply, cancel } = peer.open("vnc", { interactive: false });
    const timer = setTimeout(() => cancel(timeoutError("Starting x11vnc", START_TIMEOUT_MS)), START_TIMEOUT_MS);
    let greeted = false;
    channel.lane(LaneId.bytes).listen(() => {
      greeted = true;
      cancel(abortedError());
    });
    const failure = await reply.then(
      () => new SandboxError("UNAVAILABLE", "x11vnc ended without a greeting."),
      (error: unknown) => error,
    );
    clearTimeout(timer);
    if (!greeted) throw failure;
  });
}
