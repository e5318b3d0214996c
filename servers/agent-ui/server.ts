// The server of `sandcall ui`. The page posts commands, and gets every change over a WebSocket.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { type WebSocket, WebSocketServer } from "ws";
import { type AccessPolicy, checkAccess, LOOPBACK, newToken, rejectUpgrade, statusOf } from "../../common/access.js";
import { messageOf, SandboxError } from "../../common/errors.js";
import type { Computer } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";
import { Controller, type FixedOptions } from "./controller.js";
import { LiveDesktop } from "./live-desktop.js";
import { answer, send } from "./routes.js";
import type { Store } from "./store.js";
import type { Settings, State, Update } from "./types.js";

export interface AgentUiOptions extends FixedOptions {
  store: Store;
  /** What the form starts with. */
  settings: Settings;
  /** The port on the loopback address. Default: a free one. */
  port?: number;
}

export interface AgentUi extends AsyncDisposable {
  /** The page's address. It contains the token, so treat it as a password. */
  url: string;
}

/** A page that falls this far behind is disconnected, and catches up from the store when it reconnects. */
const MAX_BACKLOG = 64 * MIB;

const personMayAct = ({ phase }: State): boolean => phase === "idle" || phase === "paused";

export async function serveAgentUi(computer: Computer, options: AgentUiOptions): Promise<AgentUi> {
  const { store, settings, port = 0, ...fixed } = options;
  const desktop = await LiveDesktop.open(computer);
  const controller = new Controller(computer, store, fixed, { settings, hasDesktop: desktop !== undefined });
  await controller.listSnapshots();
  const policy: AccessPolicy = { token: newToken(), tokenIn: ["path"], origin: "same", host: "loopback" };
  const pages = new WebSocketServer({ noServer: true, maxPayload: 1024 });

  controller.on("update", (update) => {
    if (!personMayAct(controller.state)) desktop?.endControl();
    for (const page of pages.clients) tell(page, update);
  });
  // A page's only message is the id of the run that it wants to show.
  const greet = (page: WebSocket): void => {
    page.on("error", () => {});
    page.on("message", (message) => {
      const runId = String(message);
      try {
        tell(page, { type: "history", runId, entries: controller.historyOf(runId) });
      } catch (error) {
        const warning = `That run cannot be read: ${messageOf(error)}`;
        tell(page, { type: "state", state: { ...controller.state, warning } });
      }
    });
    tell(page, { type: "state", state: controller.state });
  };

  const server = createServer((request, response) => {
    const { path, denial } = checkAccess(request, policy);
    if (!denial) return void answer({ controller, store, desktop }, path, request, response);
    send(response, statusOf(denial), "text/plain", "Open the whole address that `sandcall ui` printed.\n");
  });
  server.on("upgrade", (request, socket, head) => {
    const { path, denial } = checkAccess(request, policy);
    if (denial) rejectUpgrade(socket, statusOf(denial));
    else if (path === "/updates") pages.handleUpgrade(request, socket, head, greet);
    else if (!desktop || (path !== "/watch" && path !== "/control")) rejectUpgrade(socket, 404);
    else if (path === "/control" && !personMayAct(controller.state)) rejectUpgrade(socket, 409);
    else desktop.relay(request, socket, head, path === "/control");
  });
  await once(server.listen(port, LOOPBACK), "listening").catch(async (cause) => {
    await desktop?.close();
    const message = `Cannot listen: ${messageOf(cause)}. Give another --port, or none for a free one.`;
    throw new SandboxError("UNAVAILABLE", message, { cause });
  });

  return {
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}/${policy.token}/`,
    async [Symbol.asyncDispose]() {
      server.close().closeAllConnections();
      await controller.close();
      for (const page of pages.clients) page.terminate();
      await desktop?.close();
    },
  };
}

function tell(page: WebSocket, update: Update): void {
  if (page.bufferedAmount > MAX_BACKLOG) page.terminate();
  else page.send(JSON.stringify(update));
}
