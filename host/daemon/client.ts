import { closeSync, lstatSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import path from "node:path";
import { errnoOf, messageOf, SandboxError } from "../../common/errors.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import type { ProgressEvent } from "../options/index.js";
import { GUEST_FOLDER } from "../providers/guest-files.js";
import { nodeProgram } from "../providers/node-program.js";
import { stateFolder } from "../state/folder.js";
import { requireUnixSockets, withAddress } from "../state/sockets.js";
import { type Params, parseReply, type RequestName, type Result } from "./messages.js";
import { readLine, socketPath, writeLine } from "./wire.js";

/** With the time that the client's own process takes to start, a stuck daemon is reported in under ten seconds. */
const RESPONSE_TIMEOUT_MS = 8500;

interface RequestOptions {
  onProgress?: (event: ProgressEvent) => void;
  /** Asks the daemon to cancel a restore. The request still waits for the daemon's reply. */
  signal?: AbortSignal;
}

/** Makes requests of the daemon at one socket. */
export class DaemonClient {
  readonly socket: string;

  constructor(socket?: string) {
    this.socket = socketPath(socket);
  }

  async request<Name extends RequestName>(
    request: Name,
    params: Params<Name>,
    options?: RequestOptions,
  ): Promise<Result<Name>> {
    const { result, socket } = await this.open(request, params, options);
    socket.destroy();
    return result;
  }

  /** Leaves the connection open, for a request whose effect lasts as long as it does. */
  async open<Name extends RequestName>(
    request: Name,
    params: Params<Name>,
    { onProgress, signal }: RequestOptions = {},
  ): Promise<{ result: Result<Name>; socket: Socket }> {
    const socket = await this.#connect();
    if (!socket)
      throw new SandboxError(
        "NOT_FOUND",
        `No daemon is running at ${this.socket}. \`sandcall start\` starts one, with a computer.`,
      );
    // These two are answered at once, so silence means that the daemon is stuck.
    if (request === "status" || request === "ending") socket.setTimeout(RESPONSE_TIMEOUT_MS, () => socket.destroy());
    writeLine(socket, { version: PACKAGE_VERSION, request, params });
    const cancel = (): void => writeLine(socket, { request: "cancel", params: {} });
    if (signal?.aborted) cancel();
    signal?.addEventListener("abort", cancel);
    try {
      for (;;) {
        const line = await readLine(socket);
        if (line === undefined) throw new SandboxError("DISCONNECTED", `The daemon at ${this.socket} did not answer.`);
        const reply = parseReply(request, line, this.socket);
        if ("result" in reply) return { result: reply.result, socket };
        onProgress?.(reply.progress);
      }
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      signal?.removeEventListener("abort", cancel);
    }
  }

  async isRunning(): Promise<boolean> {
    return (await this.#connect())?.destroy() !== undefined;
  }

  /** Starts the daemon if needed, and checks that it replies and is of this version, all within one time limit. */
  async ensureResponsive(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const message = `The daemon at ${this.socket} did not answer in time. End its process, or use another --socket.`;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new SandboxError("UNAVAILABLE", message)), RESPONSE_TIMEOUT_MS);
    });
    // `ending` has no effect and, unlike `status`, is refused by a daemon of another version.
    const answered = this.ensureRunning().then(() => this.request("ending", { name: "" }));
    await Promise.race([answered, late]).finally(() => clearTimeout(timer));
  }

  /** Starts the daemon unless it runs. Of two that are started at once, one finds the lock taken and exits. */
  async ensureRunning(): Promise<void> {
    if (await this.isRunning()) return;
    const deadline = performance.now() + RESPONSE_TIMEOUT_MS;
    const [{ spawn }, { setTimeout: sleep }] = await Promise.all([
      import("node:child_process"),
      import("node:timers/promises"),
    ]);
    mkdirSync(stateFolder(), { recursive: true, mode: 0o700 });
    const logFile = path.join(stateFolder(), "daemon.log");
    let exitCode: number | null = 0;
    while (performance.now() < deadline) {
      // A daemon exits with 0 if another has the lock. That other may have been stopping, so try again.
      if (exitCode === 0) {
        const log = openSync(logFile, "w", 0o600);
        const args = [path.join(GUEST_FOLDER, "..", "cli.cjs"), "serve", "--socket", this.socket, "--on-demand"];
        // Options such as a test runner's loaders are this process's, not the daemon's.
        // Only Yarn's is kept, since under Plug'n'Play no dependency can be found without it.
        const NODE_OPTIONS = /--require ("[^"]*|\S*)\.pnp\.c?js"?/.exec(process.env.NODE_OPTIONS ?? "")?.[0];
        const env = { ...process.env, NODE_OPTIONS, SANDCALL_HOME: stateFolder() };
        const child = spawn(nodeProgram(), args, { cwd: "/", env, detached: true, stdio: ["ignore", log, log] });
        closeSync(log);
        exitCode = null;
        child
          .once("error", () => {})
          .once(
            "close",
            (code) =>
              void sleep(code === 0 ? 300 : 0, 0, { ref: false }).then(() => {
                exitCode = code ?? 1;
              }),
          )
          .unref();
      } else if (exitCode !== null) break;
      await sleep(10);
      if (await this.isRunning()) return;
    }
    const output = readFileSync(logFile, "utf8").slice(-2000).trim();
    throw new SandboxError(
      "UNAVAILABLE",
      `The daemon did not start at ${this.socket}.${output && ` Its last output:\n${output}`}`,
    );
  }

  /** Returns undefined if nothing listens. */
  async #connect(): Promise<Socket | undefined> {
    requireUnixSockets();
    try {
      // In a shared folder, another user could have put a socket of their own there.
      if (lstatSync(this.socket).uid !== process.getuid?.()) throw new Error("it belongs to another user");
      return await withAddress(
        path.dirname(this.socket),
        path.basename(this.socket),
        (address) =>
          new Promise<Socket>((resolve, reject) => {
            const socket: Socket = connect(address, () => resolve(socket)).on("error", reject);
          }),
      );
    } catch (error) {
      if (["ENOENT", "ECONNREFUSED"].includes(errnoOf(error) ?? "")) return undefined;
      throw new SandboxError("UNAVAILABLE", `Cannot use the daemon's socket ${this.socket}: ${messageOf(error)}.`, {
        cause: error,
      });
    }
  }
}
