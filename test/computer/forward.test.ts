// @module-tag quick
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { buffer, text } from "node:stream/consumers";
import type { Computer } from "sandcall";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { failsWith } from "../support/failure.js";
import { targets, useComputer } from "../support/targets.js";

// HTTP that echoes a body, and a WebSocket that echoes short frames.
const WEB = `http.createServer((request, response) => request.pipe(response)).on("upgrade", (request, socket) => {
  const key = request.headers["sec-websocket-key"] + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
  const accept = require("crypto").createHash("sha1").update(key).digest("base64");
  socket.write("HTTP/1.1 101 OK\\r\\nUpgrade: websocket\\r\\nConnection: Upgrade\\r\\nSec-WebSocket-Accept: " + accept + "\\r\\n\\r\\n");
  socket.on("error", () => {}).on("data", (frame) => {
    const body = frame.subarray(6).map((byte, index) => byte ^ frame[2 + (index % 4)]);
    socket.write(Buffer.concat([Buffer.from([0x81, body.length]), body]));
  });
})`;
// Answers only once the client has ended its half.
const HASH = `net.createServer({ allowHalfOpen: true }, (socket) =>
  socket.pipe(require("crypto").createHash("sha1").setEncoding("hex")).pipe(socket))`;

async function serve(computer: Computer, server: string, { host = "127.0.0.1", port = 0 } = {}) {
  let heard = (_: string) => {};
  const printed = new Promise<string>((resolve) => {
    heard = resolve;
  });
  const script = `const server = ${server}.on("error", (error) => console.log(error.code));
    server.listen(${port}, "${host}", () => console.log(String(server.address().port)))`;
  const process = await computer.spawn(["node", "-e", script], { onStdout: heard });
  return { process, port: Number(await printed) };
}

const post = async (url: string, body: string) => (await fetch(url, { method: "POST", body })).text();
const isRefused = (port: number) =>
  expect(once(connect(port, "127.0.0.1"), "connect")).rejects.toMatchObject({ code: "ECONNREFUSED" });

async function openWebSocket(url: string) {
  const socket = new WebSocket(url.replace("http", "ws"));
  await once(socket, "open");
  return socket;
}

describe.each(targets)("forward on $label", (target) => {
  const computer = useComputer(target);

  test("carries many HTTP requests at once, and a WebSocket, until it is closed", async () => {
    const { port } = await serve(computer(), WEB);
    const site = await computer().forward(port);
    expect(site.url).toBe(`http://127.0.0.1:${site.port}`);
    const bodies = Array.from({ length: 40 }, (_, index) => `request ${index}`);
    expect(await Promise.all(bodies.map((body) => post(site.url, body)))).toEqual(bodies);

    const socket = await openWebSocket(site.url);
    socket.send("hello");
    expect(String((await once(socket, "message"))[0])).toBe("hello");
    await Promise.all([once(socket, "close"), site.close(), site.close()]);
    await isRefused(site.port);
  });

  test("carries megabytes, and an answer that follows the client's end", async () => {
    await using forward = await computer().forward((await serve(computer(), HASH)).port);
    const bytes = randomBytes(12 * 2 ** 20);
    const socket = connect({ port: forward.port, host: "127.0.0.1", allowHalfOpen: true }).end(bytes);
    expect(await text(socket)).toBe(createHash("sha1").update(bytes).digest("hex"));
  });

  test("delivers all that a server sent before it closed", async () => {
    const { port } = await serve(computer(), "net.createServer((socket) => socket.end(Buffer.alloc(8e6)))");
    await using forward = await computer().forward(port);
    expect((await buffer(connect(forward.port, "127.0.0.1"))).length).toBe(8e6);
  });

  test("reaches a server on ::1", async ({ skip }) => {
    const { port } = await serve(computer(), WEB, { host: "::1" });
    if (Number.isNaN(port)) skip("This computer has no IPv6 loopback.");
    await using site = await computer().forward(port);
    expect(await post(site.url, "six")).toBe("six");
  });

  test("drops connections while nothing listens, and works once something does", async () => {
    const { port, process } = await serve(computer(), WEB);
    await using site = await computer().forward(port);
    await process.kill("SIGKILL");
    await process.wait();
    await expect(post(site.url, "early")).rejects.toThrow("fetch failed");
    await serve(computer(), WEB, { port });
    expect(await post(site.url, "late")).toBe("late");
  });

  test("takes a hostPort, and refuses a taken one or a bad port", async () => {
    const first = await computer().forward(8000);
    await failsWith(computer().forward(8000, { hostPort: first.port }), "UNAVAILABLE", "hostPort");
    await first.close();
    await using second = await computer().forward(8000, { hostPort: first.port });
    expect(second.port).toBe(first.port);
    for (const port of [0, 65536, 1.5, "80"]) {
      await failsWith(computer().forward(port as number), "INVALID_ARGUMENT", "port");
    }
  });

  test("ends with the computer", async () => {
    const site = await computer().forward((await serve(computer(), WEB)).port);
    await Promise.all([once(await openWebSocket(site.url), "close"), computer().stop()]);
    await isRefused(site.port);
    await failsWith(computer().forward(8000), "DISCONNECTED");
  });
});
