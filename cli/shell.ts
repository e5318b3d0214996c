import { PassThrough } from "node:stream";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import type { Computer } from "../host/computer/computer.js";
import type { SpawnOptions } from "../host/features/commands.js";
import { newCommand } from "./output.js";
import { addProgramFlags, type ProgramFlags, passThrough, withProgram } from "./pass-through.js";

const BEST_SHELL = "command -v bash >/dev/null && exec bash; exec sh";

/** Node cannot open a pty, so Python does. Each line of its input is a size, "ROWS COLUMNS", or keys in hex. */
const TERMINAL = `
import fcntl, os, pty, signal, struct, sys, termios, threading

def resize(fd, size):
    fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("4H", *map(int, size.split()), 0, 0))

pid, master = pty.fork()
if pid == 0:
    resize(0, sys.argv[1])
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored, signal.SIG_DFL)
    os.execv("/bin/sh", ["sh", "-c", *sys.argv[2:]])

def carry_input():
    for line in sys.stdin:
        if " " in line:
            resize(master, line)
            continue
        keys = bytes.fromhex(line)
        while keys:
            keys = keys[os.write(master, keys):]

def carry_output():
    try:
        while data := os.read(master, 65536):
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
    except OSError:
        pass

signal.signal(signal.SIGINT, signal.SIG_DFL)
threading.Thread(target=carry_input, daemon=True).start()
output = threading.Thread(target=carry_output, daemon=True)
output.start()
code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
output.join(1)  # A background job may hold the terminal open.
os._exit(code if code >= 0 else 128 - code)
`;

export function shellCommand(): Command {
  return addProgramFlags(newCommand("shell", "open a terminal in the computer"))
    .argument("[command...]", "what to run in it (default: bash, or else sh)")
    .action((words: string[], flags: ProgramFlags) =>
      withProgram(flags, async (computer, options) => {
        const { stdin, stdout } = process;
        const script = words.length > 1 ? ['exec "$@"', "sh", ...words] : [words[0] ?? BEST_SHELL];
        if (!stdin.isTTY || flags.json)
          return passThrough(computer, await computer.spawn(["/bin/sh", "-c", ...script], options), flags);

        const size = (): string => `${stdout.rows || 24} ${stdout.columns || 80}`;
        const env = { TERM: process.env.TERM ?? "xterm", ...options.env };
        const program = await computer
          .spawn(["python3", "-I", "-c", TERMINAL, size(), ...script], { ...options, env })
          .catch(async (error: SandboxError) => {
            // A missing working folder has the same code.
            if (error.code !== "NOT_FOUND" || (await hasPython(computer, options))) throw error;
            throw new SandboxError(
              "UNAVAILABLE",
              "A terminal needs python3 in the computer. `sandcall exec` does not.",
            );
          });
        const input = new PassThrough();
        stdin.setRawMode(true).on("data", (keys: Buffer) => input.write(`${keys.toString("hex")}\n`));
        stdout.on("resize", () => input.write(`${size()}\n`));
        try {
          await passThrough(computer, program, flags, input);
        } finally {
          stdin.setRawMode(false).destroy();
        }
      }),
    );
}

async function hasPython(computer: Computer, { envName, env }: SpawnOptions): Promise<boolean> {
  return (await computer.exec("command -v python3", { envName, env })).exitCode === 0;
}
