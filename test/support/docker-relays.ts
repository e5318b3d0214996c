// Other ways to reach the tests' engine. Each lasts until its test ends.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer, request } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { createServer } from "node:tls";
import { onTestFinished } from "vitest";

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "sandcall-docker-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A folder as DOCKER_CERT_PATH wants it, with one certificate as authority, server and client. */
export function certificateFolder(): string {
  const cwd = scratchFolder();
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=engine " +
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem";
  execFileSync("openssl", request.split(" "), { cwd, stdio: "pipe" });
  writeFileSync(join(cwd, "ca.pem"), readFileSync(join(cwd, "cert.pem")));
  return cwd;
}

/** Serves the engine on loopback, to clients with the folder's certificate. Gives the address. */
export async function tlsRelay(engine: string, certificates: string): Promise<string> {
  const [ca, cert, key] = ["ca", "cert", "key"].map((name) => readFileSync(join(certificates, `${name}.pem`)));
  const server = createServer({ ca, cert, key, requestCert: true, allowHalfOpen: true }, (client) => {
    const upstream = connect({ path: engine.slice("unix://".length), allowHalfOpen: true });
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("error", () => client.destroy()).pipe(client);
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Serves the engine on a socket, with each request's `address` changed, and `info` laid over its own. */
export async function alteringRelay(
  engine = "unix:///var/run/docker.sock",
  { address = (path: string, _method: string) => path, info = {}, socket = join(scratchFolder(), "relay.sock") } = {},
): Promise<string> {
  const socketPath = engine.slice("unix://".length);
  const server = createHttpServer((incoming, response) => {
    const { url = "", method = "" } = incoming;
    // Told to close, the engine may do so before the request's last write, which then fails.
    const headers = { ...incoming.headers, connection: "keep-alive" };
    const outgoing = request({ socketPath, path: address(url, method), method, headers }, async (answer) => {
      if (url === "/info") return response.end(JSON.stringify({ ...((await json(answer)) as object), ...info }));
      answer.pipe(response.writeHead(answer.statusCode ?? 500, answer.headers));
    });
    incoming.pipe(outgoing).on("error", () => response.headersSent || response.destroy());
  });
  server.on("upgrade", ({ method, url, headers }, client, head) => {
    const upstream = connect({ path: socketPath, allowHalfOpen: true });
    const lines = Object.entries(headers).map((pair) => `${pair.join(": ")}\r\n`);
    upstream.write(`${method} ${url} HTTP/1.1\r\n${lines.join("")}\r\n`);
    upstream.write(head);
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("error", () => client.destroy()).pipe(client);
  });
  onTestFinished(() => void server.close());
  await once(server.listen(socket), "listening");
  return `unix://${socket}`;
}

/** A folder for PATH, with an `ssh` that notes its arguments in the file `args`, and then runs `line`. */
export function standInSsh(line: string): string {
  const folder = scratchFolder();
  writeFileSync(join(folder, "ssh"), `#!/bin/sh\necho "$*" >> "${folder}/args"\n${line}\n`, { mode: 0o755 });
  return folder;
}
