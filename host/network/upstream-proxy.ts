import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { isIP, type Socket } from "node:net";
import { unescape as percentDecoded } from "node:querystring";
import { type Duplex, duplexPair, pipeline } from "node:stream";
import { rootCertificates } from "node:tls";
import { errnoOf, messageOf } from "../../common/errors.js";
import { type Destination, portOf, withoutBrackets } from "../options/network-policy.js";
import type { UpstreamProxy } from "./proxy-settings.js";

type Send = (method: string, path: string, headers: http.OutgoingHttpHeaders) => http.ClientRequest;

/** Opens a connection through the host's own proxy. The credentials for it go no further than this file. */
export async function connectThrough(proxy: UpstreamProxy, to: Destination, signal: AbortSignal): Promise<Duplex> {
  const send = await senderFor(proxy, signal);
  const authority = `${to.host}:${to.port}`;
  const asked = once(send("CONNECT", authority, { host: authority }).end(), "connect").catch((error) => {
    throw new Error(`the host's proxy cannot be reached (${errnoOf(error) ?? messageOf(error)})`);
  });
  const [{ statusCode = 0 }, socket, head] = (await asked) as [http.IncomingMessage, Socket, Buffer];
  if (statusCode === 200) {
    if (head.length > 0) socket.unshift(head);
    socket.allowHalfOpen = true;
    return socket.unref();
  }
  socket.destroy();
  // Most company proxies tunnel to port 443 only, and want plain HTTP as requests.
  if (to.port !== 443 && [400, 403, 405, 501].includes(statusCode)) return relayRequest(send, to);
  const advice = statusCode === 407 ? "; put a valid user and password in its URL" : "";
  throw new Error(`the host's proxy answered ${statusCode}${advice}`);
}

async function senderFor({ url, certificates }: UpstreamProxy, signal: AbortSignal): Promise<Send> {
  const secure = url.protocol === "https:";
  const extra = secure ? await certificates?.() : undefined;
  const host = withoutBrackets(url.hostname);
  const login = Buffer.from(percentDecoded(`${url.username}:${url.password}`)).toString("base64");
  const credentials = url.username ? { "proxy-authorization": `Basic ${login}` } : {};
  return (method, path, headers) =>
    (secure ? https : http).request({
      host,
      port: portOf(url),
      servername: isIP(host) ? "" : host,
      ca: extra ? [...rootCertificates, extra] : undefined,
      agent: false,
      method,
      path,
      headers: { ...headers, ...credentials },
      signal,
    });
}

/** Parses one request and rewrites its target, since raw bytes could ask the proxy for any other host. */
function relayRequest(send: Send, { host, port }: Destination): Duplex {
  const authority = port === 80 ? host : `${host}:${port}`;
  const server = http.createServer().once("request", (request: http.IncomingMessage, response: http.ServerResponse) => {
    const { method = "GET", url = "" } = request;
    // A proxy may answer TRACE itself, with a copy of the request and so of the credentials.
    if (method === "TRACE" || !url.startsWith("/")) return void response.writeHead(400, { connection: "close" }).end();
    // Node parses some messages that it then refuses to send, and neither end may crash the host with one.
    const orClose = (step: () => void): void => {
      try {
        step();
      } catch {
        response.destroy();
      }
    };
    orClose(() => {
      const headers = { ...request.headers, host: authority, connection: "close" };
      const onward = send(method, `http://${authority}${url}`, headers).on("error", () => response.destroy());
      onward.on("response", (answer) => {
        orClose(() => {
          response.writeHead(answer.statusCode ?? 502, { ...answer.headers, connection: "close" });
          pipeline(answer, response, () => {});
        });
      });
      onward.flushHeaders();
      request.pipe(onward);
    });
  });
  const [near, far] = duplexPair();
  near.on("close", () => far.destroy());
  far.on("close", () => far.writableFinished || near.destroy());
  server.emit("connection", far);
  return near;
}
