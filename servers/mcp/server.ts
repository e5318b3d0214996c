import { type CallToolResult, McpServer, type ServerContext } from "@modelcontextprotocol/server";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { toSandboxError } from "../../common/errors.js";
import { type Computer, RemoteError, type StartOptions, Throttle } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import { codeTools } from "./code-tools.js";
import { desktopTools } from "./desktop-tools.js";
import { elementTools } from "./element-tools.js";
import { fileTools } from "./file-tools.js";
import { Reply } from "./reply.js";
import type { Session } from "./session.js";
import { snapshotTools } from "./snapshot-tools.js";
import type { Tool } from "./tool.js";

const MAX_MESSAGE_BYTES = 64 * MIB;

/** Serves on stdio, and resolves when the client has gone. */
export function serveMcp(session: Session, options: StartOptions): Promise<void> {
  const tools = [
    ...codeTools,
    ...fileTools,
    ...(options.desktop === false ? [] : [...desktopTools, ...elementTools]),
    ...snapshotTools,
  ];
  const create = (): McpServer => {
    const server = new McpServer({ name: "sandcall", version: PACKAGE_VERSION }, { instructions: describe(options) });
    for (const tool of tools) {
      const { name, run: _, ...config } = tool;
      server.registerTool(name, config, (input, context) => call(session, tool, input, context));
    }
    return server;
  };
  const transport = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: MAX_MESSAGE_BYTES });
  serveStdio(create, { transport, onerror: (error) => console.error(`sandcall: ${error.message}`) });
  return new Promise((resolve) => {
    const { onclose } = transport;
    transport.onclose = () => {
      onclose?.();
      resolve();
    };
  });
}

async function call(session: Session, tool: Tool, input: unknown, { mcpReq }: ServerContext): Promise<CallToolResult> {
  const { signal } = mcpReq;
  const reply = new Reply();
  const throttle = progressOf(mcpReq);
  const progress = (message: string): void => throttle.report({ stage: tool.name, message: message || "Working" });
  let computer: Computer | undefined;
  try {
    // The throttle repeats its last message, which stops a client from timing out during silent work.
    progress("Working");
    session.watchers.add(throttle.report);
    computer = await session.computer().finally(() => session.watchers.delete(throttle.report));
    signal.throwIfAborted();
    await tool.run(input as never, { computer, reply, signal, progress, desktopFailure: session.desktopFailure });
  } catch (error) {
    reply.isError = true;
    reply.text(explain(error));
  } finally {
    throttle.listeners.clear();
    throttle.end();
  }
  // Nobody reads a cancelled call's answer, so the notice waits for the next.
  if (signal.aborted) return { content: [], isError: true };
  return reply.finish(computer, computer && session.takeNotice());
}

function progressOf({ _meta, notify }: ServerContext["mcpReq"]): Throttle {
  const throttle = new Throttle();
  const progressToken = _meta?.progressToken;
  if (progressToken === undefined) return throttle;
  const began = performance.now();
  let progress = 0;
  throttle.listeners.add(({ message }) => {
    // A quick call needs no progress notifications.
    if (performance.now() - began < 100) return;
    const params = { progressToken, progress: ++progress, message };
    notify({ method: "notifications/progress", params }).catch(() => {});
  });
  return throttle;
}

function explain(thrown: unknown): string {
  const error = toSandboxError(thrown);
  if (!(error instanceof RemoteError)) return `${error.code}: ${error.message}`;
  // Show the guest's stack, not the host's. Keep any note at the end of the message, such as a refused connection.
  const { name, message, stack } = error.remote;
  const heading = `${name}: ${message}`;
  return `${stack.includes(message) ? stack : `${heading}\n${stack}`}${error.message.slice(heading.length)}`.trimEnd();
}

function describe({ network, mounts = [] }: StartOptions): string {
  const reach = typeof network === "object" ? `only ${network.allow.join(", ")}` : network;
  const folders = mounts.map(({ target, readOnly }) => (readOnly ? `${target} (read-only)` : target));
  return [
    "These tools share one computer. Paths are that computer's, and its files and packages last between calls.",
    `Network for code and commands: ${reach}. Mounted folders: ${folders.join(", ") || "none"}.`,
    "Only the operator can change those two, with the flags of `sandcall mcp`.",
  ].join(" ");
}
