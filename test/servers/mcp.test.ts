// @module-tag needs-local
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { execa } from "execa";
import { Computer } from "sandcall";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { CLI, useDaemonSockets } from "../support/daemon.js";
import { tarball } from "../support/packages.js";
import { hasProgram, missing } from "../support/requirements.js";

const newDaemon = useDaemonSockets();
const cannotRun = missing(hasProgram("bwrap"), "bubblewrap", "apt-get install bubblewrap");
const noDesktop = missing(
  ["Xvfb", "openbox", "xterm"].every(hasProgram),
  "A desktop",
  "apt-get install xvfb openbox xterm",
);
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 50 });
const clients: Client[] = [];
afterAll(() => Promise.all(clients.map((client) => client.close())));

async function launch(server: ConstructorParameters<typeof StdioClientTransport>[0]) {
  const client = new Client({ name: "test", version: "1" });
  clients.push(client);
  await client.connect(new StdioClientTransport({ ...server, stderr: "ignore" }));
  const call = async (name: string, input: object = {}, options?: Parameters<Client["callTool"]>[1]) => {
    const { content, isError } = await client.callTool({ name, arguments: { ...input } }, options);
    const text = content.flatMap((part) => (part.type === "text" ? [part.text] : [])).join("\n");
    return { text, isError, images: content.filter((part) => part.type === "image") };
  };
  const ok = async (...args: Parameters<typeof call>) => {
    const { text, isError } = await call(...args);
    expect(isError, text).toBe(false);
    return text;
  };
  return {
    client,
    call,
    ok,
    sh: (command: string) => ok("run_command", { command }),
    python: (code: string) => ok("run_code", { language: "python", code }),
    toolNames: async () => (await client.listTools()).tools.map(({ name }) => name),
  };
}

const connect = (flags: string[], env = {}) =>
  launch({ command: process.execPath, args: [CLI, "mcp", ...flags], env: { ...(process.env as object), ...env } });
const snapshotId = (text: string) => /snapshot (\S+)/.exec(text)![1]!;

const TOOLS = [
  ...["run_code", "run_command", "install_packages", "read_file", "write_file", "list_files"],
  ...["screenshot", "desktop", "list_elements", "click_element", "read_screen"],
  ...["create_snapshot", "list_snapshots", "restore_snapshot"],
];

describe.skipIf(cannotRun)("through the daemon", () => {
  const { socket, status, cli, folder } = newDaemon();
  const flags = ["--socket", socket, "--name", "mcp-main"];
  let mcp: Awaited<ReturnType<typeof launch>>;
  beforeAll(async () => {
    mcp = await connect(flags);
  });

  test("lists its tools, none of which takes mounts or a network", async () => {
    expect(await mcp.toolNames()).toEqual(TOOLS);
    for (const input of [{ network: "install" }, { mounts: [{ source: folder, target: "/in" }] }]) {
      const { isError, text } = await mcp.call("run_command", { command: "true", ...input });
      expect([isError, text]).toEqual([true, expect.stringContaining(Object.keys(input)[0]!)]);
    }
  });

  test("runs code, whose state and files survive the client's restart", async () => {
    expect(await mcp.python('x = 20\nprint("hi")\nx + 1')).toBe("[stdout]\nhi\n[value]\n21");
    await mcp.ok("run_code", { language: "typescript", code: "const y: number = await Promise.resolve(5)" });
    await mcp.ok("write_file", { path: "a/note.txt", content: "héllo" });
    await mcp.client.close();
    mcp = await connect(flags);
    expect(await mcp.python("x * 2")).toBe("[value]\n40");
    expect(await mcp.ok("run_code", { language: "typescript", code: "y + 1" })).toBe("[value]\n6");
    expect(await mcp.ok("read_file", { path: "a/note.txt" })).toBe("héllo");
    expect(await mcp.ok("list_files", { path: "a" })).toBe("note.txt\t6 bytes");
    expect(await mcp.ok("run_code", { language: "typescript", code: "typeof y", reset: true })).toContain("undefined");
  });

  test.each([
    ["run_code", { language: "python", code: 'print("so far")\n1 / 0' }, /so far.*Traceback.*ZeroDivisionError/s],
    ["run_code", { language: "ruby", code: "1" }, /language.*python/s],
    ["run_command", { command: "echo bad >&2; exit 3" }, /bad\n\[exit code 3]/],
    ["run_command", { command: "echo so far; sleep 600", timeoutMs: 1000 }, /so far.*TIMEOUT/s],
    ["run_code", { language: "python", code: 'while True: print("y" * 99999)' }, /cut.*LIMIT_EXCEEDED/s],
    ["run_command", { command: 7 }, /command.*string/s],
    ["run_command", { command: "true", env: "../up" }, /is not a name/],
    ["read_file", { path: "absent" }, /NOT_FOUND.*absent/],
    ["write_file", { path: "x", content: "not base64!", encoding: "base64" }, /not base64/],
    ["desktop", { action: "fly" }, /action.*click.*scroll/s],
    ["desktop", { action: "move", x: 1 }, /needs y\. Use move\(x, y\)/],
    ["desktop", { action: "type", text: "a", x: 1 }, /does not take x/],
  ])("%s with %j is a tool error that says why", async (name, input, reason) => {
    expect(await mcp.call(name, input)).toMatchObject({ isError: true, text: expect.stringMatching(reason) });
  });

  test("names the tool that does not exist", async () => {
    await expect(mcp.call("fly")).rejects.toThrow(/fly not found/);
  });

  test("installs a package", async () => {
    const { fileName, bytes } = await tarball("greeter", "1.2.3");
    await mcp.ok("write_file", { path: `/tmp/${fileName}`, content: bytes.toString("base64"), encoding: "base64" });
    await mcp.ok("install_packages", { manager: "npm", packages: [`/tmp/${fileName}`] });
    expect(await mcp.sh("greeter")).toContain("1.2.3");
  });

  test("cuts long output in the middle, and the full text can be read in pages", async () => {
    const whole = `first${"😀".repeat(15_000)}last`;
    const cut = await mcp.python('print("first" + "😀" * 15000 + "last")');
    expect(cut).toMatch(/^\[stdout\]\nfirst(😀)+\n\[\d+ characters cut.*\]\n(😀)+last$/u);
    expect(cut.length).toBeLessThan(20_200);
    const file = /at (\S+)]/.exec(cut)![1];
    let read = "";
    for (let offset: string | undefined = "0"; offset; ) {
      const page = await mcp.ok("read_file", { path: file, offsetBytes: Number(offset) });
      const parts = page.split(/\n\[The file goes on.* (\d+)\.]$/);
      read += parts[0];
      offset = parts[1];
    }
    expect(read).toBe(`[stdout]\n${whole}`);
  });

  test("reports progress, and a cancelled call's command ends", async () => {
    const abort = new AbortController();
    const onprogress = ({ message }: { message?: string }) => message?.includes("begun") && abort.abort();
    const command = "echo $$ > pid; echo begun; exec sleep 600";
    await expect(mcp.call("run_command", { command }, { signal: abort.signal, onprogress })).rejects.toThrow(/abort/i);
    await until(async () => expect(await mcp.sh("test -e /proc/$(cat pid) || echo gone")).toContain("gone"));
  });

  test.skipIf(noDesktop)("types into a real window, and shows the screen as an image", async () => {
    await mcp.ok("desktop", { action: "launch", command: "xterm -e 'head -1 > typed'", screenshot: false });
    const [{ x, y }] = JSON.parse(await mcp.ok("desktop", { action: "windows" }));
    expect((await mcp.call("desktop", { action: "click", x: x + 9, y: y + 9 })).images).toHaveLength(1);
    await mcp.ok("desktop", { action: "type", text: "hello", screenshot: false });
    await mcp.ok("desktop", { action: "press", keys: "Enter", screenshot: false });
    await until(async () => expect(await mcp.ok("read_file", { path: "typed" })).toBe("hello\n"));
    const { images } = await mcp.call("screenshot");
    expect(images).toMatchObject([{ mimeType: "image/png" }]);
    expect(Buffer.from(images[0]!.data, "base64").readUInt32BE(16)).toBe(1280);
    await mcp.ok("write_file", { path: "shot", content: images[0]!.data, encoding: "base64" });
    expect((await mcp.call("read_file", { path: "shot" })).images).toEqual(images);
  });

  test("restores its own snapshots, and sees no other computer's", async () => {
    await using other = await Computer.start({ provider: "local" });
    const foreign = await other.snapshots.create();
    const id = snapshotId(await mcp.ok("create_snapshot", { description: "clean" }));
    await mcp.ok("write_file", { path: "a/note.txt", content: "spoilt" });
    expect(await mcp.ok("list_snapshots")).toMatch(new RegExp(`^${id}\t.*\tclean$`));
    expect((await mcp.call("restore_snapshot", { id: foreign.id })).text).toContain("has no snapshot");
    expect(await mcp.ok("restore_snapshot", { id })).toMatch(/^Restored/);
    expect(await mcp.ok("read_file", { path: "a/note.txt" })).toBe("héllo");
  });

  test("says once that the daemon died, and recovers", async () => {
    process.kill((await status()).pid, "SIGKILL");
    await until(() => expect(status()).rejects.toThrow());
    expect(await mcp.ok("read_file", { path: "a/note.txt" })).toMatch(/^Note: .*daemon.*variables are gone.*\nhéllo$/s);
    expect(await mcp.python("1 + 1")).toBe("[value]\n2");
  });

  test("a restore brings back no mount or network, even on a computer that a plain command started", async () => {
    const name = ["--name", "mcp-reach"];
    const shared = path.join(folder, "shared");
    mkdirSync(shared);
    writeFileSync(path.join(shared, "secret"), "mounted");
    await using site = createServer((peer) =>
      peer
        .on("error", () => {})
        .resume()
        .end("HTTP/1.0 200 OK\r\n\r\nreached"),
    );
    await once(site.listen(0, "127.0.0.1"), "listening");
    const host = `host.internal:${(site.address() as { port: number }).port}`;
    const fetchSite = `python -c 'import urllib.request as r; print(r.urlopen("http://${host}").read())' 2>/dev/null`;
    const look = `cat /in/secret; ${fetchSite}; true`;
    const reach = ["--no-desktop", "--mount", `${shared}:/in:ro`, "--network", host];
    const wide = await connect(["--socket", socket, ...name, ...reach]);
    expect(await wide.sh(look)).toMatch(/mounted.*reached/);
    const id = snapshotId(await wide.ok("create_snapshot"));

    const narrow = await connect(["--socket", socket, ...name]);
    expect((await narrow.call("list_files")).text).toMatch(/another setting of "(network|mounts)"/);
    await cli("stop", "mcp-reach");
    await cli("start", ...name);
    await narrow.ok("restore_snapshot", { id });
    expect(await narrow.sh(look)).not.toMatch(/mounted|reached/);
    expect((await narrow.call("screenshot")).text).toMatch(/no desktop.*sandcall stop mcp-reach/);
  });
});

describe.skipIf(cannotRun)("without the daemon", () => {
  test("has the same tools, replaces a lost guest, and stops the computer with the client", async () => {
    const { socket } = newDaemon();
    const mcp = await connect(["--name", "mcp-own"], { SANDCALL_NO_DAEMON: "1", SANDCALL_SOCKET: socket });
    expect(await mcp.toolNames()).toEqual(TOOLS);
    await mcp.python("x = 1");
    expect(await mcp.python("x + 1")).toBe("[value]\n2");
    expect(await mcp.call("run_command", { command: "echo kept > file; kill -9 $PPID; sleep 60" })).toMatchObject({
      text: expect.stringContaining("DISCONNECTED"),
    });
    expect(await mcp.sh("cat file")).toMatch(/^Note: .*kept/s);
    expect(existsSync(socket)).toBe(false);
    await mcp.client.close();
    expect(await Computer.list()).toContainEqual(expect.objectContaining({ name: "mcp-own", running: false }));
  });

  test("writes only protocol to stdout, and exits when stdin ends", async () => {
    const server = execa(process.execPath, [CLI, "mcp", "--no-daemon", "--no-desktop"]);
    const send = (message: object) => server.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
    const clientInfo = { name: "test", version: "1" };
    send({ id: 1, method: "initialize", params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo } });
    server.stdin.write("not JSON\n");
    send({
      id: 2,
      method: "tools/call",
      params: { name: "run_command", arguments: { command: "echo a; echo b >&2" } },
    });
    createInterface(server.stdout).on("line", (line) => line.includes("exit code") && server.stdin.end());
    const lines = (await server).stdout.split("\n").map((line) => JSON.parse(line));
    expect(lines).toMatchObject([1, 2].map((id) => ({ jsonrpc: "2.0", id, result: {} })));
  });
});

describe("before the handshake", () => {
  test("a daemon that cannot start, or bad flags, end it with the reason", async () => {
    const { socket, cli } = newDaemon();
    writeFileSync(socket, "");
    for (const [flags, reason] of [
      [[], "is not a socket"],
      [["--name", "../up"], "is not a name"],
      [["--no-daemon", "--socket", socket], "--socket is the daemon's"],
    ] as const)
      expect(await cli("mcp", ...flags)).toMatchObject({
        failed: true,
        stdout: "",
        stderr: expect.stringContaining(reason),
      });
  });

  test("so does a daemon that never answers", async () => {
    const { socket, cli } = newDaemon();
    const silent = createServer((peer) => peer.resume()).listen(socket);
    const result = await cli("mcp").finally(() => silent.close());
    expect(result).toMatchObject({ failed: true, stdout: "", stderr: expect.stringContaining("did not answer") });
  });

  test("a computer that is slow to start holds up neither the handshake nor the tool list", async () => {
    const { socket } = newDaemon();
    const building = createServer((peer) =>
      peer.on("error", () => {}).once("data", (line) => !line.includes('"link"') && peer.end('{"result":""}\n')),
    ).listen(socket);
    const mcp = await connect(["--socket", socket]);
    expect(await mcp.toolNames()).toEqual(TOOLS);
    await mcp.client.close();
    building.close();
  });
});

describe("mcp-config", () => {
  test.skipIf(cannotRun)("prints settings that work from another folder", async () => {
    const { folder } = newDaemon();
    writeFileSync(path.join(folder, "given"), "by the operator");
    const flags = ["--no-daemon", "--no-desktop", "--mount", ".:/in:ro"];
    const { stdout } = await execa(process.execPath, [CLI, "mcp-config", ...flags], { cwd: folder });
    const mcp = await launch({ ...JSON.parse(stdout).mcpServers.sandcall, cwd: "/" });
    expect(await mcp.ok("read_file", { path: "/in/given" })).toBe("by the operator");
    expect(await mcp.toolNames()).not.toContain("screenshot");
  });

  test("knows other clients' formats", async () => {
    const { cli } = newDaemon();
    const vscode = JSON.parse((await cli("mcp-config", "--client", "vscode", "--name", "a")).stdout);
    expect(vscode.servers.sandcall).toMatchObject({ type: "stdio", args: [CLI, "mcp", "--name=a"] });
    expect((await cli("mcp-config", "--client", "codex")).stdout).toMatch(/^\[mcp_servers\.sandcall]\ncommand = "/);
  });
});
