import type { Command } from "commander";
import { COMMANDS } from "./commands.js";
import { runProgram } from "./program.js";

/** A command's file is loaded only when it is named, or for the help. */
const commands: Record<string, () => Promise<Command>> = {
  ...COMMANDS,
  serve: async () => (await import("./serve.js")).serveCommand(),
  mcp: async () => (await import("./mcp.js")).mcpCommand(),
  "mcp-config": async () => (await import("./mcp.js")).mcpConfigCommand(),
  trace: async () => (await import("./trace.js")).traceCommand(),
  guest: async () => (await import("./guest.js")).guestCommand(),
};

void runProgram(commands);
