import { Command, Option } from "commander";
import * as v from "valibot";
import { SandboxError } from "../common/errors.js";
import { validate } from "../common/validate.js";
import { durationMs } from "../protocol/messages.js";
import { addSocketFlag } from "./connect.js";
import { interrupted } from "./interrupted.js";
import { addStartFlags, numberFlag, type StartFlags, startOptionsOf } from "./start-flags.js";

interface ServeFlags extends StartFlags {
  cua?: boolean;
  port?: number;
  token?: string;
  socket?: string;
  idleMs?: number;
  onDemand?: boolean;
}

/** Where Cua's clients look unless told otherwise. */
const CUA_PORT = 8000;

export function serveCommand(): Command {
  const command = new Command("serve")
    .description("run the daemon that owns named computers; with --cua, serve one computer to Cua's clients")
    .option(
      "--idle-ms <number>",
      "stop a computer that has had no client for this long (default: 30 minutes)",
      numberFlag,
    )
    .addOption(new Option("--on-demand").hideHelp())
    .option("--cua", "speak the protocol of Cua's computer-server; starts a desktop too")
    .option("--port <number>", `the port, or 0 for a free one (default: ${CUA_PORT})`, numberFlag)
    .addOption(
      new Option("--token <token>", "what clients must present (default: a random one)").env("SANDCALL_TOKEN"),
    );
  return addStartFlags(addSocketFlag(command)).action((flags: ServeFlags) => {
    const isDaemons = (key: string): boolean => ["socket", "idleMs", "onDemand"].includes(key);
    const stray = Object.keys(flags).find(
      (key) => command.getOptionValueSource(key) === "cli" && key !== "cua" && isDaemons(key) === Boolean(flags.cua),
    );
    if (stray === undefined) return flags.cua ? serveToCua(flags) : serveDaemon(flags);
    const flag = `--${stray.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
    throw new SandboxError(
      "INVALID_ARGUMENT",
      flags.cua
        ? `${flag} is the daemon's. Leave it or --cua out.`
        : `${flag} goes with --cua. The daemon's computers get their flags from \`sandcall start\`.`,
    );
  });
}

async function serveDaemon({ socket: given, idleMs, onDemand }: ServeFlags): Promise<void> {
  const [{ startDaemon }, { socketPath }] = await Promise.all([
    import("../host/daemon/server.js"),
    import("../host/daemon/wire.js"),
  ]);
  const socket = socketPath(given);
  const stop = interrupted();
  const daemon = await startDaemon(socket, validate(v.optional(durationMs), idleMs, "--idle-ms"));
  if (!daemon && onDemand) return;
  if (!daemon)
    throw new SandboxError(
      "UNAVAILABLE",
      `A daemon is already running at ${socket}. \`sandcall stop --daemon\` ends it.`,
    );
  console.error(`The daemon is listening at ${socket}.`);
  await Promise.race([daemon.closed, stop.then(daemon.close)]);
  process.exit(0);
}

async function serveToCua({ port = CUA_PORT, token, ...flags }: ServeFlags): Promise<void> {
  const [{ Computer }, { cuaOptions, serve }] = await Promise.all([
    import("../host/computer/computer.js"),
    import("../servers/cua/server.js"),
  ]);
  // Before the start, which may have an image to build.
  const options = validate(cuaOptions, { port, token }, "sandcall serve");
  const computer = await Computer.start(startOptionsOf({ desktop: true, ...flags }));
  try {
    const server = await serve(computer, options);
    const stop = interrupted();
    // A token that the user chose stays out of logs.
    const shown = token === undefined ? server.token : "<token>";
    console.log(`Serving a ${computer.provider} computer to Cua's clients. Ctrl+C stops it.`);
    console.log(`URL:   ${server.url}`);
    if (token === undefined) console.log(`Token: ${shown}`);
    console.log(`For a client that sends no key: ${server.url}/${shown}`);
    await stop;
    await server.close();
  } finally {
    await computer.stop();
  }
}
