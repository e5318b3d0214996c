import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, Option } from "commander";
import { SandboxError } from "../common/errors.js";
import { validate } from "../common/validate.js";
import { Computer } from "../host/computer/computer.js";
import { withAccessDefaults } from "../host/daemon/access-defaults.js";
import { DaemonClient } from "../host/daemon/client.js";
import { type StartOptions, startOptions } from "../host/options/index.js";
import { GUEST_FOLDER } from "../host/providers/guest-files.js";
import { Session } from "../servers/mcp/session.js";
import { addConnectFlags, type ConnectFlags, connectComputer, DEFAULT_NAME } from "./connect.js";
import { interrupted } from "./interrupted.js";
import { startOptionsOf } from "./start-flags.js";

interface McpFlags extends ConnectFlags {
  daemon: boolean;
}

interface ServerEntry {
  command: string;
  args: string[];
  env: Record<string, string>;
}

/** A start that is still building its image is not waited for. */
const STOP_TIMEOUT_MS = 10_000;
/** Clients start their servers with few variables, so those that choose the computer go into the settings. */
const KEPT_VARIABLES = /^(SANDCALL_(HOME|SOCKET|PROVIDER|LAUNCHER|BASE_IMAGE|NO_DAEMON)|DOCKER_HOST|DOCKER_CONTEXT)$/;

const json = (value: unknown): string => JSON.stringify(value, null, 2);
const mcpServers = (entry: ServerEntry): string => json({ mcpServers: { sandcall: entry } });
const CLIENTS = {
  claude: mcpServers,
  cursor: mcpServers,
  vscode: (entry: ServerEntry) => json({ servers: { sandcall: { type: "stdio", ...entry } } }),
  // JSON's strings and arrays are TOML's too.
  codex: ({ env, ...entry }: ServerEntry) =>
    [tomlTable("mcp_servers.sandcall", entry), tomlTable("mcp_servers.sandcall.env", env)].join("\n\n"),
};

export function mcpCommand(): Command {
  return withFlags(new Command("mcp").description("serve a computer to an MCP client, on stdio")).action(serve);
}

export function mcpConfigCommand(): Command {
  const command = new Command("mcp-config").description("print an MCP client's settings for `sandcall mcp` and flags");
  const args = [path.join(GUEST_FOLDER, "..", "cli.js"), "mcp"];
  for (const option of withFlags(command).options) {
    command.on(`option:${option.name()}`, (value?: string) =>
      args.push(
        value === undefined ? `--${option.name()}` : `--${option.name()}=${withAbsolutePaths(option.name(), value)}`,
      ),
    );
  }
  return command
    .optionsGroup("Options:")
    .addOption(new Option("--client <name>", "whose format").choices(Object.keys(CLIENTS)).default("claude"))
    .action((flags: McpFlags & { client: keyof typeof CLIENTS }) => {
      optionsOf(flags);
      const kept = Object.entries(process.env).filter(([name, value]) => value && KEPT_VARIABLES.test(name));
      const env = Object.fromEntries(kept.map(([name, value = ""]) => [name, withAbsolutePaths(name, value)]));
      console.log(CLIENTS[flags.client]({ command: process.execPath, args, env }));
    });
}

function withFlags(command: Command): Command {
  return addConnectFlags(
    command.option("--no-daemon", "keep the computer in this process (also SANDCALL_NO_DAEMON=1)"),
  );
}

function usesDaemon({ daemon }: McpFlags): boolean {
  return daemon && ["", "0", "false"].includes(process.env.SANDCALL_NO_DAEMON ?? "");
}

function optionsOf(flags: McpFlags): StartOptions {
  if (!usesDaemon(flags) && flags.socket !== undefined)
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "--socket is the daemon's. Leave it out, or leave out --no-daemon and SANDCALL_NO_DAEMON.",
    );
  const name = flags.name ?? (usesDaemon(flags) ? DEFAULT_NAME : undefined);
  return withAccessDefaults(validate(startOptions, { ...startOptionsOf(flags), name }, "the flags"));
}

async function serve(flags: McpFlags): Promise<void> {
  const options = optionsOf(flags);
  const [, { serveMcp }] = await Promise.all([
    usesDaemon(flags) && new DaemonClient(flags.socket).ensureResponsive(),
    import("../servers/mcp/server.js"),
  ]);
  const session = new Session(
    ({ onRestart, ...more }) =>
      usesDaemon(flags)
        ? connectComputer(flags, { ...options, ...more, onRestart })
        : Computer.start({ ...options, ...more }),
    options.desktop,
  );
  // A first image may take minutes, so the start runs alongside the handshake. If it fails, each call tries again.
  session.computer().catch((error: Error) => console.error(`sandcall: ${error.message}`));
  await Promise.race([serveMcp(session, options), interrupted()]);
  if (!usesDaemon(flags)) await Promise.race([session.close(), sleep(STOP_TIMEOUT_MS)]);
  process.exit(0);
}

/** A client starts the server in a folder of its own choosing, so relative paths would break. */
function withAbsolutePaths(name: string, value: string): string {
  if (["socket", "SANDCALL_SOCKET", "SANDCALL_HOME"].includes(name)) return path.resolve(value);
  if (name !== "mount") return value;
  return value.replace(/^.+(?=:\/)/, (source) => (/^\.|\//.test(source) ? path.resolve(source) : source));
}

function tomlTable(name: string, entries: object): string {
  return [`[${name}]`, ...Object.entries(entries).map(([key, value]) => `${key} = ${JSON.stringify(value)}`)].join(
    "\n",
  );
}
