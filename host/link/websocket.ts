import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { messageOf, SandboxError } from "../../common/errors.js";
import { WEBSOCKET_OPTIONS } from "../../protocol/link/websocket-link.js";

export type Transport = { stream: Duplex } | { url: string; token: string; ca?: string };

/** `ws` is loaded when the first computer starts, so that importing sandcall stays quick. */
export async function loadWebSocket(): Promise<typeof WebSocket> {
  return (await import("ws")).WebSocket;
}

/** Opens the host's end of a link. Failures are `UNAUTHORIZED` or `UNAVAILABLE`. */
export async function openWebSocket(transport: Transport, timeoutMs: number): Promise<WebSocket> {
  const Client = await loadWebSocket();
  const common = {
    ...WEBSOCKET_OPTIONS,
    // Masking protects proxies from scripts in browsers. It is not needed here, and a zero mask saves a pass over the data.
    generateMask: (mask: Buffer) => mask.fill(0),
  };
  const where = "url" in transport ? `The guest at ${transport.url}` : "The guest";
  const socket =
    "url" in transport
      ? new Client(transport.url, {
          ...common,
          ca: transport.ca,
          headers: { authorization: `Bearer ${transport.token}` },
        })
      : new Client("ws://guest", { ...common, createConnection: (() => transport.stream) as never });
  return new Promise((resolve, reject) => {
    const fail = (code: "UNAUTHORIZED" | "UNAVAILABLE", why: string): void => {
      clearTimeout(timer);
      reject(new SandboxError(code, `${where} ${why}`));
      socket.terminate();
    };
    const timer = setTimeout(() => fail("UNAVAILABLE", `did not answer within ${timeoutMs} ms.`), timeoutMs);
    socket.on("error", (error) => fail("UNAVAILABLE", `could not be reached: ${messageOf(error)}.`));
    socket.once("unexpected-response", (_request, { statusCode }) => {
      if (statusCode === 401) fail("UNAUTHORIZED", "refused the token. Pass the one that it was started with.");
      else fail("UNAVAILABLE", `answered HTTP ${statusCode}. Check that the address is a sandcall guest's.`);
    });
    socket.once("open", () => {
      clearTimeout(timer);
      resolve(socket);
    });
  });
}
