import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import { constants } from "node:os";
import type { Readable, Writable } from "node:stream";
import { errnoOf, SandboxError } from "../../common/errors.js";
import type { Channel } from "../../protocol/link/channel.js";
import { LaneId } from "../../protocol/link/frames.js";
import { Family } from "./family.js";
import { makeInputPipe } from "./input-pipe.js";
import { Output } from "./output.js";
import { noPidsError } from "./pid-reserve.js";
import { takePipe } from "./pipes.js";

export interface Exit {
  /** As a shell reports it: 128 plus the signal's number if a signal ended the process. */
  exitCode: number;
  signal: NodeJS.Signals | null;
}

export interface ChildOptions {
  variables: Record<string, string>;
  cwd: string;
  stdin?: boolean;
  /** Give it a socket as descriptor 3. */
  control?: boolean;
  /** Give it a second socket, as descriptor 4. */
  watchdog?: boolean;
  /** Its descendants stay in use after it exits, so they are not killed to free pids. */
  keep?: boolean;
}

/** A worker or a command: the leader of a process family, with its output. */
export class Child {
  readonly exited: Promise<Exit>;
  readonly stdout: Output;
  readonly stderr: Output;

  static async start(argv: string[], { variables, cwd, stdin, control, watchdog, keep }: ChildOptions): Promise<Child> {
    const family = new Family();
    const [program, ...args] = family.wrap(argv);
    const input = stdin ? await makeInputPipe() : undefined;
    const pipes = [takePipe(), takePipe()];
    try {
      const child = spawn(program as string, args, {
        cwd,
        env: { ...variables, ...family.variables },
        detached: true,
        stdio: [
          input?.read ?? (stdin ? "pipe" : "ignore"),
          ...pipes.map((pipe) => pipe?.write ?? "pipe"),
          control ? "pipe" : "ignore",
          ...(watchdog ? ["pipe" as const] : []),
        ],
      });
      if (child.pid === undefined) await once(child, "spawn");
      family.adopt(child.pid);
      const [stdout, stderr] = pipes.map((pipe, index) =>
        pipe ? new Socket({ fd: pipe.read, readable: true, writable: false }) : child.stdio[index + 1],
      );
      const writer = input ? new Socket({ fd: input.write, readable: false, writable: true }) : child.stdin;
      return new Child(child, family, writer, stdout as Readable, stderr as Readable, keep);
    } catch (error) {
      for (const pipe of pipes) if (pipe) closeSync(pipe.read);
      if (input) closeSync(input.write);
      throw explainSpawnError(error);
    } finally {
      for (const pipe of pipes) if (pipe) closeSync(pipe.write);
      if (input) closeSync(input.read);
    }
  }

  private constructor(
    readonly process: ChildProcess,
    readonly family: Family,
    readonly stdin: Writable | null,
    stdout: Readable,
    stderr: Readable,
    keep = false,
  ) {
    this.stdout = new Output(stdout);
    this.stderr = new Output(stderr);
    process.once("exit", () => {
      stdin?.destroy();
      if (!keep) family.release();
    });
    this.exited = new Promise((resolve) => {
      process.once("exit", (code, signal) =>
        resolve({ exitCode: signal ? 128 + constants.signals[signal] : (code ?? 0), signal }),
      );
    });
  }

  sendOutputTo(channel: Pick<Channel, "lane">): void {
    this.stdout.attach(() => channel.lane(LaneId.stdout));
    this.stderr.attach(() => channel.lane(LaneId.stderr));
  }

  flushOutput(): Promise<void> {
    return Output.flush([this.stdout, this.stderr]);
  }
}

function explainSpawnError(error: unknown): unknown {
  if (errnoOf(error) === "EAGAIN") return noPidsError();
  if (errnoOf(error) === "E2BIG") {
    return new SandboxError(
      "LIMIT_EXCEEDED",
      "The command or a variable is too long for the kernel (128 KiB each). Pass the data on stdin or in a file.",
    );
  }
  return error;
}
