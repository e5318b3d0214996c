import { Command, CommanderError } from "commander";
import { errnoOf, SandboxError, toSandboxError } from "../common/errors.js";
import { PACKAGE_VERSION } from "../protocol/version.js";

const USAGE = 2;
/** These pass a program's exit code on, so their own failures get the codes that `timeout` and `docker run` use. */
const RUNS_A_PROGRAM = ["exec", "run", "shell"];
const [TIMED_OUT, NOT_RUN, INTERRUPTED, PIPE_CLOSED] = [124, 125, 130, 141];

/** Parses the command line, runs the command, and turns its failure into a message and an exit code. */
export async function runProgram(loaders: Record<string, () => Promise<Command>>): Promise<void> {
  const [name = "", ...args] = process.argv.slice(2);
  const program = new Command("sandcall")
    .description("Run code, commands and a desktop in an isolated computer.")
    .version(PACKAGE_VERSION)
    .enablePositionalOptions();
  // A server must keep running after the reader of its output has gone.
  if (!["serve", "guest", "mcp"].includes(name)) {
    for (const stream of [process.stdout, process.stderr])
      stream.on("error", (error) => process.exit(errnoOf(error) === "EPIPE" ? PIPE_CLOSED : 1));
  }
  // Until the flags have been parsed, it is not known whether a --json among them is the guest program's.
  let json = args.includes("--json");
  program.hook("preAction", (_, command) => {
    json = command.opts().json === true;
  });
  try {
    const wanted = Object.entries(loaders).filter(([each]) => each === name || !Object.hasOwn(loaders, name));
    for (const [, load] of wanted) program.addCommand(await load());
    throwInsteadOfExiting(program);
    await program.parseAsync();
  } catch (thrown) {
    const isUsage = thrown instanceof CommanderError;
    if (isUsage && thrown.exitCode === 0) return;
    const { code, message: original } = isUsage
      ? new SandboxError("INVALID_ARGUMENT", thrown.message.replace(/^error: /, ""))
      : toSandboxError(thrown);
    const message = withCommandNames(original);
    if (json) console.log(JSON.stringify({ error: { code, message } }));
    else if (!isUsage) console.error(`sandcall: ${message}`);
    if (code === "ABORTED") process.exitCode = INTERRUPTED;
    else if (code === "TIMEOUT") process.exitCode = TIMED_OUT;
    else if (RUNS_A_PROGRAM.includes(name)) process.exitCode = NOT_RUN;
    else process.exitCode = isUsage ? USAGE : 1;
  }
}

/** The library's errors suggest a method where a user of the command line needs a command. */
function withCommandNames(message: string): string {
  return message.replace("snapshots.list()", "`sandcall snapshot list`");
}

function throwInsteadOfExiting(command: Command): void {
  command.exitOverride().commands.forEach(throwInsteadOfExiting);
}
