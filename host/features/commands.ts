import { constants } from "node:os";
import { Readable, type Writable } from "node:stream";
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { optionsOf } from "../../common/schemas.js";
import { validate } from "../../common/validate.js";
import { MAX_VALUE_BYTES, MIB } from "../../protocol/limits.js";
import { LaneId } from "../../protocol/link/frames.js";
import type { Lane } from "../../protocol/link/lane.js";
import type { OpenRequest } from "../../protocol/link/peer.js";
import { command as commandSchema, count, type Grant, type GuestMethods, plainName } from "../../protocol/messages.js";
import type { Client } from "../link/client.js";
import { type RunOptions, runEntries } from "../options/index.js";
import { listenAsText } from "./output.js";

/** A string is run by `/bin/sh`. An array is a program and its arguments, and is run without a shell. */
export type Command = string | readonly string[];

export interface SpawnOptions extends RunOptions {
  /** Use the `installNetwork` policy, as an install does, until the command exits. Default: the computer's `network`. */
  network?: "install";
  /** Put this environment's programs on `PATH`, as `venvCmd` does. Default: none. */
  envName?: string;
}

export interface ExecOptions extends SpawnOptions {
  /** The command's standard input. Default: empty. */
  stdin?: string | Uint8Array;
  /** More output than this ends the command with `LIMIT_EXCEEDED`. Default 64 MiB. */
  maxOutputBytes?: number;
}

export interface ExitStatus {
  /** 128 plus the signal's number if a signal ended it, as in a shell. */
  exitCode: number;
  /** The name of the signal that ended it, or null if it exited by itself. */
  signal: string | null;
}

export interface ExecResult {
  /** Its standard output, decoded as UTF-8. */
  stdout: string;
  /** Its standard error, decoded as UTF-8. */
  stderr: string;
  /** 128 plus the signal's number if a signal ended it, as in a shell. */
  exitCode: number;
}

/** A running command. Output that has no listener waits in its stream, and blocks the command once 1 MiB is unread. */
export interface GuestProcess {
  /** Its process id inside the computer. */
  readonly pid: number;
  /** End this stream to send end-of-file. */
  readonly stdin: Writable;
  /** Empty if `onStdout` was given. */
  readonly stdout: Readable;
  /** Empty if `onStderr` was given. */
  readonly stderr: Readable;
  /** Signals the command's process group. The default, SIGKILL, also ends detached descendants. */
  kill(signal?: NodeJS.Signals): void;
  /** Resolves when the command exits. */
  wait(): Promise<ExitStatus>;
}

type ExecRequest = OpenRequest<GuestMethods["exec"]>;

const DEFAULT_MAX_OUTPUT_BYTES = 64 * MIB;
const spawnEntries = { ...runEntries, network: v.literal("install"), envName: plainName };
const spawnOptions = optionsOf(spawnEntries);
const execOptions = optionsOf({
  ...spawnEntries,
  stdin: v.union([v.string(), v.instance(Uint8Array)]),
  maxOutputBytes: v.pipe(count, v.maxValue(MAX_VALUE_BYTES)),
});

export async function exec(client: Client, command: Command, given: ExecOptions): Promise<ExecResult> {
  const { stdin, maxOutputBytes = DEFAULT_MAX_OUTPUT_BYTES, ...options } = validate(execOptions, given, "exec options");
  const output = { stdout: "", stderr: "" };
  let size = 0;
  const { exitCode } = await run(client, command, options, stdin !== undefined, ({ channel, cancel }) => {
    for (const [name, listener] of [
      ["stdout", options.onStdout],
      ["stderr", options.onStderr],
    ] as const) {
      const collect = (text: string): unknown => {
        size += Buffer.byteLength(text);
        if (size > maxOutputBytes) return cancel(tooMuchOutput(maxOutputBytes));
        output[name] += text;
        return listener?.(text);
      };
      listenAsText(channel.lane(LaneId[name]), collect, cancel);
    }
    if (stdin !== undefined) void sendAll(channel.lane(LaneId.bytes), Buffer.from(stdin));
  });
  return { ...output, exitCode };
}

export async function spawn(client: Client, command: Command, given: SpawnOptions): Promise<GuestProcess> {
  const options = validate(spawnOptions, given, "spawn options");
  return new Promise((resolve, reject) => {
    const attach = ({ channel, cancel }: ExecRequest): void => {
      const output = (lane: Lane, listener: RunOptions["onStdout"]): Readable => {
        if (!listener) return lane.readable();
        listenAsText(lane, listener, cancel);
        return Readable.from([]);
      };
      const streams = {
        stdin: channel.lane(LaneId.bytes).writable(),
        stdout: output(channel.lane(LaneId.stdout), options.onStdout),
        stderr: output(channel.lane(LaneId.stderr), options.onStderr),
      };
      const kill = (signal: NodeJS.Signals = "SIGKILL"): void => {
        if (!Object.hasOwn(constants.signals, signal)) {
          throw new SandboxError("INVALID_ARGUMENT", `"${signal}" is not a signal. Use a name such as "SIGTERM".`);
        }
        channel.emit({ signal });
      };
      channel.onEvent((event) => "pid" in event && resolve({ pid: event.pid, ...streams, kill, wait: () => exited }));
    };
    // The action lasts until the command exits, since only then has it made its changes.
    const exited = client.runAction({ kind: "spawn", inputs: () => ({ command }) }, () =>
      run(client, command, options, true, attach),
    );
    exited.then(
      () => reject(new SandboxError("UNAVAILABLE", "The guest did not say that the command started.")),
      reject,
    );
  });
}

function run(
  client: Client,
  command: Command,
  options: SpawnOptions,
  stdin: boolean,
  attach: (request: ExecRequest) => void,
): Promise<ExitStatus> {
  const { timeoutMs, cwd, signal, env: variables, envName: env } = options;
  return client.withConnection(({ peer }) => {
    const params = { command: validate(commandSchema, command, "command"), env, stdin, timeoutMs, variables, cwd };
    const send = async (grant?: Grant): Promise<ExitStatus> => {
      const request = peer.open("exec", { ...params, grant }, { signal });
      attach(request);
      return (await request.reply).value;
    };
    return options.network ? client.withGrant(undefined, send) : send();
  });
}

async function sendAll(lane: Lane, bytes: Buffer): Promise<void> {
  await lane.writeAll(bytes);
  lane.end();
}

function tooMuchOutput(limit: number): SandboxError {
  return new SandboxError(
    "LIMIT_EXCEEDED",
    `The command wrote more than ${limit} bytes and was ended. Raise maxOutputBytes, or stream it with spawn.`,
  );
}
