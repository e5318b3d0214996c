// @module-tag quick
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { DaemonClient } from "../../host/daemon/client.js";
import { type Daemon, startDaemon } from "../../host/daemon/server.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import { failsWith } from "../support/failure.js";

const folder = mkdtempSync(path.join(tmpdir(), "sandcall-messages-"));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe("the daemon", () => {
  const socket = path.join(folder, "daemon.sock");
  let daemon: Daemon | undefined;
  beforeAll(async () => {
    daemon = await startDaemon(socket);
  });
  afterAll(() => daemon?.close());

  const send = async (bytes: string) => {
    const connection = connect(socket);
    connection.write(bytes);
    return JSON.parse(await text(connection));
  };
  const line = (request: unknown, params?: unknown) => JSON.stringify({ version: PACKAGE_VERSION, request, params });

  test.each([
    ["status", /it is not JSON/],
    ["null", /request: .*received null/],
    [line(7), /request, at request: .*received 7/],
    [line("toString"), /none of link, grant/],
    [line("stop"), /params of "stop", at name/],
    [line("stop", null), /params of "stop": .*received null/],
    [line("link", { name: "../up" }), /at name: "\.\.\/up" is not a name/],
    [line("link", { name: "a", start: { netwrk: "open" } }), /at start\.netwrk: unknown option/],
    [line("grant", { name: "a", manager: "gem" }), /at manager: .*"gem"/],
    [line("refusals", { name: "a", withinMs: "soon" }), /at withinMs/],
    [line("ending", { name: 1 }), /at name/],
    [line("snapshot", { name: "a", request: { pinned: "yes" } }), /at request\.pinned/],
    [line("restore", { name: "a" }), /at id/],
  ])("says what is wrong with %s", async (request, reason) => {
    expect(await send(`${request}\n`)).toEqual({
      error: { code: "INVALID_ARGUMENT", message: expect.stringMatching(reason) },
    });
  });

  test("refuses a line that is too long, and keeps serving", async () => {
    expect(await send("x".repeat(9 * 2 ** 20))).toMatchObject({ error: { code: "LIMIT_EXCEEDED" } });
    expect(await new DaemonClient(socket).request("status", {})).toMatchObject({ pid: process.pid, computers: [] });
  });
});

describe("the daemon's client", () => {
  async function clientThatGets(reply: string) {
    const socket = path.join(folder, "mock.sock");
    const server = createServer((client) => client.once("data", () => client.end(reply))).listen(socket);
    onTestFinished(async () => void (await once(server.close(), "close")));
    await once(server, "listening");
    return new DaemonClient(socket);
  }

  test.each([
    ["HTTP/1.1 400 Bad Request", /mock\.sock is malformed \(it is not JSON\)/],
    ["null", /reply: .*received null/],
    ['{"error":"no"}', /reply, at error/],
    ['{"progress":{"stage":"pull"}}', /reply, at progress\.message/],
    ["{}", /result of "link"/],
    ['{"result":{"id":1}}', /result of "link", at id/],
  ])("says what is wrong with %s", async (reply, reason) => {
    const client = await clientThatGets(`${reply}\n`);
    await failsWith(client.request("link", { name: "a" }), "UNAVAILABLE", reason);
  });

  test("reports a connection that closes with no reply", async () => {
    await failsWith((await clientThatGets("")).request("status", {}), "DISCONNECTED", "did not answer");
  });

  test("keeps the message of an error whose code it does not know", async () => {
    const client = await clientThatGets('{"error":{"code":"NEW","message":"Try later."}}\n');
    await failsWith(client.request("status", {}), "UNAVAILABLE", /^Try later\.$/);
  });

  test("passes progress on before the result", async () => {
    const client = await clientThatGets('{"progress":{"stage":"pull","message":"1 MB"}}\n{"result":true}\n');
    const onProgress = vi.fn();
    const { result, socket } = await client.open("stop", { name: "a" }, { onProgress });
    socket.destroy();
    expect(result).toBe(true);
    expect(onProgress.mock.calls).toEqual([[{ stage: "pull", message: "1 MB" }]]);
  });
});
