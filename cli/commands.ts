import type { Command } from "commander";

/** The commands that work on named computers, in the order of the help. */
export const COMMANDS: Record<string, () => Promise<Command>> = {
  run: async () => (await import("./run.js")).runCommand(),
  exec: async () => (await import("./exec.js")).execCommand(),
  shell: async () => (await import("./shell.js")).shellCommand(),
  install: async () => (await import("./install.js")).installCommand(),
  cp: async () => (await import("./cp.js")).cpCommand(),
  screenshot: async () => (await import("./desktop.js")).screenshotCommand(),
  elements: async () => (await import("./elements.js")).elementsCommand(),
  view: async () => (await import("./desktop.js")).viewCommand(),
  agent: async () => (await import("./agent.js")).agentCommand(),
  ui: async () => (await import("./ui.js")).uiCommand(),
  start: async () => (await import("./computers.js")).startCommand(),
  ls: async () => (await import("./computers.js")).lsCommand(),
  status: async () => (await import("./computers.js")).statusCommand(),
  stop: async () => (await import("./computers.js")).stopCommand(),
  rm: async () => (await import("./computers.js")).rmCommand(),
  snapshot: async () => (await import("./snapshot.js")).snapshotCommand(),
  prune: async () => (await import("./prune.js")).pruneCommand(),
  doctor: async () => (await import("./doctor.js")).doctorCommand(),
};
