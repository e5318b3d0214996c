import { request as httpRequest, type IncomingMessage, type ServerResponse } from "node:http";
import { isIP, type Socket } from "node:net";
import { pipeline } from "node:stream";
import type { SecureContext } from "node:tls";
import { errnoOf, messageOf, SandboxError } from "../../common/errors.js";
import type { Dial } from "./dial.js";

const HOP_HEADER = /^(connection|keep-alive|proxy-.*|te|upgrade|expect)$/i;
const STATUS_BY_CODE: Record<string, number> = { UNAUTHORIZED: 403, INVALID_ARGUMENT: 400, LIMIT_EXCEEDED: 503 };

/** Serves a proxy request that names a whole URL. */
export async function forwardRequest(
  request: IncomingMessage,
  response: ServerResponse,
  dial: Dial,
  secureContext: () => Promise<SecureContext>,
): Promise<void> {
  const exchange = new AbortController();
  response.on("close", () => exchange.abort());
  const fail = (error: unknown): void => {
    if (response.headersSent) return void response.destroy();
    const { status, reason, body } = failureOf(error);
    response.writeHead(status, reason, { "content-type": "text/plain" }).end(body);
  };
  try {
    const [, origin = "", path = ""] = /^(https?:\/\/[^/?#]+)\/?(.*)$/i.exec(request.url ?? "") ?? [];
    if (!URL.canParse(origin)) {
      throw new SandboxError("INVALID_ARGUMENT", "This is a proxy. Ask it for a whole http:// URL, or use CONNECT.");
    }
    const url = new URL(origin);
    const secure = url.protocol === "https:";
    const host = url.hostname.replace(/^\[|\]$/g, "");
    let socket = await dial(host, Number(url.port || (secure ? 443 : 80)), exchange.signal);
    // Some clients, axios among them, leave TLS to their proxy.
    if (secure) {
      const [tls, context] = await Promise.all([import("node:tls"), secureContext()]);
      socket = tls.connect({ socket, host, servername: isIP(host) ? undefined : host, secureContext: context });
    }
    const onward = httpRequest({
      createConnection: () => socket as Socket,
      method: request.method,
      path: `/${path}`,
      // An array is sent as it is, but Node's types know only the object form.
      headers: [
        ...(request.headers.host ? [] : ["Host", url.host]),
        ...endToEnd(request),
        "Connection",
        "close",
      ] as never,
      signal: exchange.signal,
    });
    onward.on("error", fail).on("response", (answer) => {
      try {
        response.writeHead(answer.statusCode ?? 502, answer.statusMessage, endToEnd(answer, /^transfer-encoding$/i));
        pipeline(answer, response, () => {});
      } catch (error) {
        fail(error);
      }
    });
    request.pipe(onward);
  } catch (error) {
    fail(error);
  }
}

/** The reason goes in the status line too, which is all that most clients show of a failed CONNECT. */
export function failureOf(error: unknown): { status: number; reason: string; body: string } {
  const message = messageOf(error) || `Cannot connect: ${errnoOf(error)}.`;
  const status = STATUS_BY_CODE[errnoOf(error) ?? ""] ?? 502;
  return { status, reason: message.replace(/[^ -~]/g, "?"), body: `${message}\n` };
}

function endToEnd({ rawHeaders }: IncomingMessage, alsoDropped?: RegExp): string[] {
  return rawHeaders.filter((_, index) => {
    const name = rawHeaders[index - (index % 2)] as string;
    return !HOP_HEADER.test(name) && !alsoDropped?.test(name);
  });
}
