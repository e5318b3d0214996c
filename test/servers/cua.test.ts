import { spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { on, once } from "node:events";
import { request } from "node:http";
import { text as textOf } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { Computer as CuaComputer, OSType } from "@trycua/computer";
import { type CuaServer, serveCua } from "sandcall";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { hasProgram, missing } from "../support/requirements.js";
import { targets, useComputer } from "../support/targets.js";

// The client's constructor sends telemetry through this package.
const telemetry = vi.hoisted(() => ({ replaced: false }));
vi.mock("@trycua/core", () => {
  telemetry.replaced = true;
  return {
    Telemetry: class {
      recordEvent() {}
    },
  };
});

const MIB = 1024 * 1024;
const SOON = { timeout: 20_000 };
const noDesktop = missing(
  ["Xvfb", "openbox", "xterm", "xdg-open"].every(hasProgram),
  "A desktop",
  "apt-get install xvfb openbox xterm xdg-utils",
);

describe.skipIf(noDesktop).each(targets.slice(0, 1))("Cua's protocol on $label", (target) => {
  const computer = useComputer(target, { desktop: { width: 800, height: 600 } });
  let server: CuaServer;
  let client: CuaComputer;
  let terminal: number;

  async function http(path: string, headers: Record<string, string> = {}, body?: string, to = server) {
    const sent = request(to.url + path, { method: body === undefined ? "GET" : "POST", headers }).end(body);
    const [response] = await once(sent, "response");
    return { status: response.statusCode, type: response.headers["content-type"], body: await textOf(response) };
  }
  const post = (body: string, to = server) => http("/cmd", { "X-API-Key": to.token }, body, to);
  const cmd = async (command: string, params?: object, to = server) =>
    JSON.parse((await post(JSON.stringify({ command, params }), to)).body.replace(/^data: /, ""));
  const done = async (command: string, params?: object) =>
    expect(await cmd(command, params)).toEqual({ success: true });
  const failed = (pattern: RegExp) => ({ success: false, error: expect.stringMatching(pattern) });

  async function connect(path = `/${server.token}/ws`, headers = {}) {
    const socket = new WebSocket(`ws://127.0.0.1:${server.port}${path}`, { headers });
    const messages = on(socket, "message");
    const closed = new Promise((resolve) => socket.once("close", resolve));
    await once(socket, "open");
    onTestFinished(() => socket.terminate());
    const next = async () => JSON.parse((await messages.next()).value[0]);
    const ask = (command: string, params?: object) => {
      socket.send(JSON.stringify({ command, params }));
      return next();
    };
    return { socket, closed, next, ask };
  }

  // The terminal's program writes down every key, and every mouse event as xterm reports it.
  const received = () => computer().files.readText("received");
  /** Each as xterm's code for the button, then M for a press or m for a release. Motion is left out. */
  const buttons = async () =>
    [...(await received()).matchAll(/\[<(\d+);\d+;\d+([Mm])/g)]
      .filter(([, code]) => !(Number(code) & 32))
      .map(([, code, kind]) => `${code}${kind}`)
      .join(" ");
  const wheel = async () => (await buttons()).split(" ").filter((event) => event.endsWith("M"));

  beforeAll(async () => {
    server = await serveCua(computer());
    class Served extends CuaComputer {
      override get ip() {
        return `127.0.0.1:${server.port}/${server.token}`;
      }
    }
    expect(telemetry.replaced).toBe(true);
    client = new Served({ name: "test", osType: OSType.LINUX, apiKey: "" });
    await client.run();

    const record = String.raw`stty raw -echo; printf '\033[?1002h\033[?1006h\033]2;Recorder\007'; exec cat >> received`;
    const args = ["-u8", "-geometry", "100x35+0+0", "-e", "sh", "-c", record];
    expect(await cmd("launch", { app: "xterm", args })).toEqual({ success: true, pid: expect.any(Number) });
    const found = async () => (await cmd("get_application_windows", { app: "recorder" })).windows;
    await vi.waitFor(async () => expect(await found()).toHaveLength(1), SOON);
    [terminal] = await found();
    await done("activate_window", { window_id: terminal });
  });
  beforeEach(async () => void (await computer().exec(": > received")));
  afterAll(async () => {
    await client?.stop();
    await server?.close();
  });

  describe("with the real npm client", () => {
    test("text and keys reach the application", async () => {
      const cua = client.interface;
      await cua.typeText("Grüße, мир");
      await cua.pressKey("enter");
      await cua.hotkey("ctrl", "a");
      await cua.keyDown("shift");
      await cua.pressKey("b");
      await cua.keyUp("shift");
      await cua.pressKey("b");
      await expect.poll(received, SOON).toBe("Grüße, мир\r\x01Bb");
    });

    test("clicks and drags reach it, and a drag holds its button throughout", async () => {
      const cua = client.interface;
      await cua.leftClick(100, 100);
      await cua.rightClick();
      await cua.doubleClick(150, 100);
      await cua.mouseDown(100, 120, "middle");
      await cua.mouseUp(undefined, undefined, "middle");
      await cua.dragTo(200, 200, "right", 0);
      const corners: [number, number][] = [100, 150, 200].map((x) => [x, x + 10]);
      await cua.drag(corners, "left", 0.05);
      await expect.poll(buttons, SOON).toBe("0M 0m 2M 2m 0M 0m 0M 0m 1M 1m 2M 2m 0M 0m");
      expect(await cua.getCursorPosition()).toEqual({ x: 200, y: 210 });
    });

    test("a positive y scrolls up, and a positive x right", async () => {
      const cua = client.interface;
      await cua.moveCursor(100, 100);
      await cua.scroll(0, 2);
      await cua.scroll(0, -1);
      await cua.scroll(1, 0);
      await cua.scroll(-1, 0);
      await cua.scrollUp(-1);
      await cua.scrollDown();
      await expect.poll(wheel, SOON).toEqual(["64M", "64M", "65M", "67M", "66M", "64M", "65M"]);
    });

    test("the screen and the clipboard", async () => {
      const cua = client.interface;
      const png = await cua.screenshot();
      expect([png.toString("latin1", 1, 4), png.readUInt32BE(16), png.readUInt32BE(20)]).toEqual(["PNG", 800, 600]);
      expect(await cua.getScreenSize()).toEqual({ width: 800, height: 600 });
      expect(await cua.toScreenCoordinates(3, 4)).toEqual([3, 4]);
      await cua.setClipboard("日本語");
      expect(await computer().desktop.readClipboard()).toBe("日本語");
      expect(await cua.copyToClipboard()).toBe("日本語");
    });

    test("files, in pieces above 5 MiB, and commands", async () => {
      const cua = client.interface;
      const large = randomBytes(6 * MIB);
      await cua.createDir("~/a/b");
      await cua.writeBytes("a/large", large);
      await cua.writeText("a/note", "héllo");
      expect((await computer().files.read("a/large")).equals(large)).toBe(true);
      expect((await cua.readBytes("a/large")).equals(large)).toBe(true);
      expect(await cua.listDir("a")).toEqual(["b", "large", "note"]);
      expect([await cua.fileExists("a/b"), await cua.directoryExists("a/b")]).toEqual([false, true]);
      expect(await cua.runCommand("cat a/note; echo oh >&2; exit 3")).toEqual(["héllo", "oh\n"]);
      await expect(cua.deleteDir("a")).rejects.toThrow(/not empty/);
      await expect(cua.deleteDir("a/note")).rejects.toThrow(/not a directory/);
      await expect(cua.deleteFile("a/b")).rejects.toThrow(/is a directory/);
      await cua.deleteFile("a/note");
      await cua.deleteDir("a/b");
      expect(await cua.listDir("a")).toEqual(["large"]);
      expect(await cua.fileExists("a/note")).toBe(false);
    });

    test("what cannot be done is an error, and the client goes on", async () => {
      const cua = client.interface;
      await expect(cua.leftClick(800, 0)).rejects.toThrow(/off the screen/);
      await expect(cua.hotkey("shift", "entr")).rejects.toThrow(/enter/i);
      await expect(cua.setClipboard("x".repeat(10 * MIB))).rejects.toThrow(/limit of 10 MiB/);
      await cua.pressKey("a");
      await expect.poll(received, SOON).toBe("a");
    });
  });

  describe("/cmd", () => {
    test("answers with one record, and refuses before dispatch with a detail", async () => {
      expect(await post('{"command":"shell","params":{"command":"echo hi; exit 2","other":1}}')).toEqual({
        status: 200,
        type: "text/plain; charset=utf-8",
        body: 'data: {"success":true,"stdout":"hi\\n","stderr":"","return_code":2}\n\n',
      });
      for (const [body, status, detail] of [
        ["{", 400, /^Invalid JSON: /],
        ["null", 400, /required/],
        ['{"command":"constructor"}', 400, /^Unknown command: constructor/],
        ['{"command":"screnshot"}', 400, /Did you mean "screenshot"/],
        [" ".repeat(10 * MIB + 1), 413, /limit of 10 MiB/],
      ] as const) {
        const answer = await post(body);
        expect([answer.status, JSON.parse(answer.body).detail]).toEqual([status, expect.stringMatching(detail)]);
      }
      expect(await cmd("move_cursor", { x: 1 })).toEqual(failed(/at y: it is missing/));
      expect(await cmd("move_cursor", { x: "1", y: 1 })).toEqual(failed(/expected a number/));
    });

    test("takes what the Python clients send", async () => {
      await done("left_click", { x: 100, y: 100, button: "middle" });
      await done("click", { x: null, y: 5 });
      await done("scroll", { x: 120, y: 130, scroll_x: 0, scroll_y: -2 });
      await done("scroll_direction", { direction: "LEFT" });
      await expect.poll(wheel, SOON).toEqual(["1M", "0M", "65M", "65M", "66M"]);
      expect((await cmd("get_cursor_position")).position).toEqual({ x: 120, y: 130 });

      await computer().exec(": > received");
      for (const key of ["pagedown", "page_down", "del", "delete", "esc"]) await done("hotkey", { keys: [key] });
      for (const key of ["win", "cmd", "option", "alt_l", "ctrl_r"]) await done("press_key", { key });
      await done("hotkey", { keys: ["+"] });
      await expect.poll(received, SOON).toBe("\x1b[6~\x1b[6~\x1b[3~\x1b[3~\x1b+");

      const timedOut = await cmd("run_command", { command: "sleep 100", timeout: 0.1 });
      expect(timedOut).toMatchObject({ success: false, stderr: expect.stringMatching(/timed out/), return_code: -1 });
      const { format, image_data } = await cmd("screenshot", { format: "JPG", quality: 500 });
      expect([format, Buffer.from(image_data, "base64").toString("hex", 0, 2)]).toEqual(["jpeg", "ffd8"]);
    });

    test("never gives or writes a damaged file", async () => {
      await computer().files.write("huge", Buffer.alloc(11 * MIB, "a"));
      await computer().files.write("binary", Buffer.from([255, 1, 2]));
      expect(await cmd("read_text", { path: "huge" })).toEqual(failed(/limit of 10 MiB/));
      expect(await cmd("read_bytes", { path: "huge", length: null })).toEqual(failed(/limit of 10 MiB/));
      expect(await cmd("read_file", { path: "binary" })).toEqual(failed(/not UTF-8/));
      expect(await cmd("write_bytes", { path: "binary", content_b64: "what?" })).toEqual(failed(/base64/));
      expect((await cmd("read_bytes", { path: "binary", offset: 1, length: 1 })).content_b64).toBe("AQ==");
    });

    test("manages windows", async () => {
      await cmd("launch", { app: "xterm -bw 0 -T Second -e cat" });
      await expect.poll(() => cmd("get_active_window_title"), SOON).toEqual({ success: true, title: "Second" });
      const window_id = String((await cmd("get_current_window_id")).window_id);
      expect((await cmd("get_window_name", { window_id })).name).toBe("Second");
      await done("set_window_position", { window_id, x: 50, y: 60 });
      await done("set_window_size", { window_id, width: 304, height: 264 });
      const bounds = { x: 50, y: 60, width: 304, height: 264 };
      await expect.poll(() => cmd("get_active_window_bounds"), SOON).toEqual({ success: true, bounds });
      expect(await cmd("get_window_position", { window_id })).toMatchObject({ x: 50, y: 60 });
      await done("maximize_window", { window_id });
      await expect.poll(async () => (await cmd("get_window_size", { window_id })).width, SOON).toBeGreaterThan(700);
      await done("minimize_window", { window_id });
      await expect.poll(async () => (await cmd("get_current_window_id")).window_id, SOON).toBe(terminal);
      await done("close_window", { window_id });
      await expect.poll(() => cmd("get_window_name", { window_id }), SOON).toEqual(failed(/^Window not found$/));
    });

    test("opens a URL with the computer's own handler, as text", async () => {
      const { files } = computer();
      await files.write("handler", '#!/bin/sh\nprintf %s "$1" > ~/opened', { mode: 0o755 });
      const entry = `[Desktop Entry]\nType=Application\nName=Own\nExec=${(await files.stat("handler")).path} %u\n`;
      await files.write(".local/share/applications/own.desktop", entry);
      await files.write(".config/mimeapps.list", "[Default Applications]\nx-scheme-handler/http=own.desktop\n");
      const url = `${server.url}/?a=$HOME&b=;`;
      await done("open", { target: url });
      await expect.poll(() => files.readText("opened"), SOON).toBe(url);
      expect(await cmd("open", { target: "absent.txt" })).toEqual(failed(/absent\.txt/));
    });
  });

  describe("/ws", () => {
    test("answers in the order of the requests, bad ones included", async () => {
      const { socket, next } = await connect();
      const shell = (command: string) => JSON.stringify({ command: "exec", params: { command } });
      for (const message of [shell("sleep 0.2; echo 1 > order"), "{", '{"command":"nope"}', shell("cat order")]) {
        socket.send(message);
      }
      expect([await next(), await next(), await next(), await next()]).toMatchObject([
        { return_code: 0 },
        failed(/^Invalid JSON: /),
        failed(/^Unknown command: nope/),
        { stdout: "1\n" },
      ]);
    });

    test("releases what a client held when it goes, even during a long command", async () => {
      const { socket, ask } = await connect();
      await ask("mouse_down", { x: 100, y: 100 });
      await ask("key_down", { key: "shift" });
      void ask("run_command", { command: "touch begun; sleep 1000" }).catch(() => {});
      await expect.poll(() => computer().files.exists("begun"), SOON).toBe(true);
      socket.terminate();
      await expect.poll(buttons, SOON).toBe("0M 0m");
      await done("press_key", { key: "z" });
      await expect.poll(received, SOON).toMatch(/mz$/);
    });

    test("takes the token by handshake or by header", async () => {
      const credentials = { api_key: server.token, container_name: "any" };
      for (const headers of [{}, { "X-API-Key": server.token }]) {
        const { ask } = await connect("/ws", headers);
        expect(await ask("authenticate", credentials)).toEqual({ success: true, message: "Authentication successful" });
        expect(await ask("version")).toMatchObject({ success: true, protocol: 1 });
      }
    });

    test.each([
      ["version", {}, "First message must be authentication"],
      ["authenticate", {}, "API key required"],
      ["authenticate", { api_key: "wrong" }, "Authentication failed"],
    ])("closes after %s %j, and runs nothing that follows", async (command, params, error) => {
      const { socket, ask, closed } = await connect("/ws");
      const answer = ask(command, params);
      socket.send(JSON.stringify({ command: "authenticate", params: { api_key: server.token } }));
      socket.send(JSON.stringify({ command: "mkdir", params: { path: "unasked" } }));
      expect([await answer, await closed]).toEqual([{ success: false, error }, 1008]);
      expect(await computer().files.exists("unasked")).toBe(false);
    });
  });

  test("every endpoint wants the token, and refuses web pages and other hosts' names", async () => {
    const key = { "X-API-Key": server.token };
    for (const [path, body] of [["/status"], ["/commands"], ["/cmd", '{"command":"version"}']] as const) {
      const answers = await Promise.all([
        http(path, key, body),
        http(path, { Authorization: `Bearer ${server.token}`, Host: "localhost:1" }, body),
        http(`/${server.token}${path}`, {}, body),
        http(path, {}, body),
        http(path, { "X-API-Key": "wrong" }, body),
        http(`/wrong${path}`, {}, body),
        http(path, { ...key, Origin: server.url }, body),
        http(path, { ...key, Host: "localhost.example.test" }, body),
      ]);
      expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 401, 401, 401, 403, 403]);
    }
    await expect(connect("/wrong/ws")).rejects.toThrow(/401/);
    await expect(connect(undefined, { Origin: "null" })).rejects.toThrow(/403/);
    await expect(connect(undefined, { Host: "example.test" })).rejects.toThrow(/403/);
    expect(await http("/pty", key, "{}")).toMatchObject({ status: 404, body: expect.stringMatching(/not supported/) });
  });

  test("/status and /commands describe it", async () => {
    const get = async (path: string) => JSON.parse((await http(`/${server.token}${path}`)).body);
    expect(await get("/status")).toEqual({ status: "ok", os_type: "linux", features: [] });
    const { commands, aliases } = await get("/commands");
    expect(commands.scroll_up).toEqual({ params: [{ name: "clicks", required: false, default: 1 }] });
    expect(commands.type_text).toEqual({
      params: [{ name: "text", required: true, default: null }],
      aliases: ["type"],
    });
    expect(Object.keys(commands)).toEqual(expect.arrayContaining(Object.values(aliases)));
    expect(commands).not.toHaveProperty("set_wallpaper");
  });

  test("close releases what /cmd holds and frees the port, and bad options are refused", async () => {
    const other = await serveCua(computer(), { token: "a/b" });
    expect((await http("/a%2Fb/status", {}, undefined, other)).status).toBe(200);
    await expect(serveCua(computer(), { port: other.port })).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await expect(serveCua(computer(), { token: "" })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    await cmd("mouse_down", { x: 100, y: 100 }, other);
    await expect.poll(buttons, SOON).toBe("0M");
    await other.close();
    await expect.poll(buttons, SOON).toBe("0M 0m");
    await expect(cmd("version", {}, other)).rejects.toThrow();
  });

  describe("sandcall serve", () => {
    const cli = fileURLToPath(new URL("../../dist/cli.js", import.meta.url));

    test("--cua starts a computer by its flags, and stops at a signal", async () => {
      const flags = [
        "--cua",
        "--port",
        "0",
        "--screen",
        "640x480",
        "--env",
        "A=b=c",
        "--provider",
        computer().provider,
      ];
      const child = spawn(process.execPath, [cli, "serve", ...flags], {
        env: { ...process.env, SANDCALL_TOKEN: "chosen" },
        stdio: ["ignore", "pipe", "inherit"],
      });
      onTestFinished(() => void child.kill("SIGKILL"));
      let printed = "";
      child.stdout.on("data", (chunk) => (printed += chunk));
      await expect.poll(() => printed, { timeout: 60_000 }).toContain("<token>");
      const served = { url: /http:\S+/.exec(printed)?.[0], token: "chosen" } as CuaServer;
      expect((await cmd("get_screen_size", {}, served)).size).toEqual({ width: 640, height: 480 });
      expect((await cmd("shell", { command: "echo $A$SANDCALL_TOKEN" }, served)).stdout).toBe("b=c\n");
      child.kill("SIGTERM");
      expect(await once(child, "close")).toEqual([0, null]);
      expect(printed).not.toContain("chosen");
    });

    test.each([
      ["--port 0", /goes with --cua/],
      ["--cua --port 70000", /port/],
      ["--cua --port 0 --mount here", /source:\/target/],
      ["--cua --port 0 --network https://example.test", /not a host/],
    ])("says what is wrong with '%s'", (flags, message) => {
      const args = [cli, "serve", ...flags.split(" ").filter(Boolean)];
      const { status, stderr } = spawnSync(process.execPath, args, { encoding: "utf8", timeout: 60_000 });
      expect([status, stderr]).toEqual([flags.includes("--mount") ? 2 : 1, expect.stringMatching(message)]);
    });
  });
});
