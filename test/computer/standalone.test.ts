// @module-tag quick
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Computer, sandboxed } from "sandcall";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type ClientOptions, WebSocket } from "ws";
import { Kind } from "../../protocol/link/frames.js";
import { failsWith } from "../support/failure.js";
import { hasProgram, missing } from "../support/requirements.js";
import { frame, readFrame, type StandaloneGuest, scriptedGuest, startGuest } from "../support/standalone.js";

let guest: StandaloneGuest;
let computer: Computer;
beforeAll(async () => {
  guest = await startGuest();
  computer = await Computer.connect(guest.address);
});
afterAll(async () => {
  await computer?.stop();
  await guest?.stop();
});

async function rawSocket(options: ClientOptions = {}) {
  const { url, token } = guest.address;
  const socket = new WebSocket(url, { headers: { authorization: `Bearer ${token}` }, ...options });
  await once(socket, "open");
  onTestFinished(() => socket.terminate());
  return socket;
}

async function ask(socket: WebSocket, method: string, params: unknown) {
  socket.send(frame(Kind.request, 1, JSON.stringify([method, params])));
  return JSON.parse(readFrame((await once(socket, "message"))[0]).header);
}

test("serves functions, commands and files", async () => {
  const wrap = sandboxed("default", { computer });
  expect(await wrap((a: number) => a + 1)(1)).toBe(2);
  expect(await wrap.python("def double(a):\n  return a * 2")(4)).toBe(8);
  await computer.exec("echo hello > greeting");
  expect(readFileSync(join(guest.home, "greeting"), "utf8")).toBe("hello\n");
  expect(await computer.files.readText("greeting")).toBe("hello\n");
});

test("listens on loopback alone, with a long token of its own, unless told otherwise", () => {
  const port = guest.port.toString(16).toUpperCase().padStart(4, "0");
  const listeners = readFileSync("/proc/net/tcp", "utf8").matchAll(new RegExp(`(\\w+):${port} \\S+ 0A `, "g"));
  expect([...listeners].map(([, address]) => address)).toEqual(["0100007F"]);
  expect(guest.address.token.length).toBeGreaterThanOrEqual(32);
});

test("refuses a wrong or missing token", async () => {
  const { url, token } = guest.address;
  for (const wrong of ["", "wrong", token.slice(0, -1), `${token}x`]) {
    await failsWith(Computer.connect({ url, token: wrong }), "UNAUTHORIZED", "token");
  }
  await expect(rawSocket({ headers: {} })).rejects.toThrow("401");
  await failsWith(Computer.connect({ url } as never), "INVALID_ARGUMENT", "token");
});

test("refuses a browser's origin, even with the token", async () => {
  for (const origin of ["https://example.test", "null", `http://127.0.0.1:${guest.port}`]) {
    await expect(rawSocket({ origin })).rejects.toThrow("403");
  }
});

test.skipIf(missing(hasProgram("openssl"), "openssl", "apt-get install openssl"))(
  "serves TLS with a given token, which it neither prints nor passes to commands",
  async () => {
    const request = "req -x509 -days 1 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=guest";
    const flags = `${request} -keyout key.pem -out cert.pem -addext subjectAltName=IP:127.0.0.1`.split(" ");
    execFileSync("openssl", flags, { cwd: guest.home, stdio: "pipe" });
    const [cert, key] = [join(guest.home, "cert.pem"), join(guest.home, "key.pem")];
    const secure = await startGuest(["--cert", cert, "--key", key], "a-given-token");
    onTestFinished(secure.stop);
    expect(secure.printed).toBe(`url: wss://127.0.0.1:${secure.port}\n`);
    await failsWith(Computer.connect(secure.address), "UNAVAILABLE", "certificate");
    await failsWith(Computer.connect({ ...secure.address, url: `ws://127.0.0.1:${secure.port}` }), "UNAVAILABLE");
    const trusted = await Computer.connect({ ...secure.address, ca: readFileSync(cert, "utf8") });
    const { stdout } = await trusted.exec("env");
    await trusted.stop();
    expect(stdout).toContain(`HOME=${secure.home}`);
    expect(stdout).not.toContain("a-given-token");
  },
);

test("bad flags and addresses are refused with their cause", async () => {
  await Promise.all([
    expect(startGuest(["--port", "http"])).rejects.toThrow(/exit 1: --port/),
    expect(startGuest(["--host", ""])).rejects.toThrow(/exit 1: --host/),
    expect(startGuest(["--cert", "cert.pem"])).rejects.toThrow(/exit 1: .*--key/),
    expect(startGuest(["--cert", "", "--key", ""])).rejects.toThrow(/exit 1: --cert/),
    expect(startGuest(["--port", String(guest.port)])).rejects.toThrow(/exit 1: .*in use/),
  ]);
  for (const url of [`127.0.0.1:${guest.port}`, `${guest.address.url}/#part`]) {
    await failsWith(Computer.connect({ url, token: "any" }), "INVALID_ARGUMENT", "url");
  }
});

test("a host of another protocol version is told both versions, and is served nothing", async () => {
  const socket = await rawSocket();
  const answer = await ask(socket, "hello", { protocol: 999, version: "99.0.0" });
  expect(answer).toEqual({ code: "UNAVAILABLE", message: expect.stringMatching(/protocol 1\).*99\.0\.0/) });
  expect(await ask(socket, "statFile", { path: "." })).toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("an unknown method or bad parameters fail that request alone", async () => {
  const socket = await rawSocket();
  await ask(socket, "hello", { protocol: 1, version: "test" });
  expect(await ask(socket, "constructor", null)).toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(await ask(socket, "statFile", { path: 5 })).toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(await ask(socket, "statFile", { path: "." })).toMatchObject({ type: "directory" });
});

test.each<[string, string | Buffer, RegExp]>([
  ["text", "hello", /text/],
  ["too short", Buffer.from([1, 2]), /2 bytes/],
  ["of an unknown kind", frame(99 as Kind, 1), /kind 99/],
  ["cut off", frame(Kind.request, 1, '["listEnvs",null]').subarray(0, -3), /lengths/],
  ["not JSON", frame(Kind.request, 1, "{"), /malformed/],
  ["a stray piece", frame(Kind.piece, 1, "", Buffer.from("x")), /piece/],
])("a frame that is %s closes that link with its cause, and other calls go on", async (_, bytes, cause) => {
  const other = await computer.spawn("read x");
  const socket = await rawSocket();
  socket.send(bytes);
  const [code, reason] = await once(socket, "close");
  expect([code, String(reason)]).toEqual([1002, expect.stringMatching(cause)]);
  other.stdin.end("\n");
  expect((await other.wait()).exitCode).toBe(0);
});

test("the host checks what a guest answers", async () => {
  const address = await scriptedGuest((socket, id) => socket.send(frame(Kind.result, id, '{"exitCode":"0"}')));
  const scripted = await Computer.connect(address);
  await failsWith(scripted.exec("true"), "DISCONNECTED", "malformed frame");
  await scripted.stop();
});

test("stop only disconnects, and ends that client's commands", async () => {
  const second = await Computer.connect(guest.address);
  const child = await second.spawn(["sleep", "300"]);
  await failsWith(second.destroy(), "INVALID_ARGUMENT", "stop()");
  await second.stop();
  await failsWith(child.wait(), "DISCONNECTED");
  await failsWith(second.exec("true"), "DISCONNECTED", "stop()");
  await expect.poll(() => computer.files.exists(`/proc/${child.pid}`), { timeout: 30_000 }).toBe(false);
});
