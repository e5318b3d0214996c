import * as v from "valibot";
import { whenAborted } from "../../../common/abort.js";
import { abortedError, SandboxError } from "../../../common/errors.js";
import { abortSignal, functionOf, optionsOf } from "../../../common/schemas.js";
import { SerialQueue } from "../../../common/serial-queue.js";
import { validate } from "../../../common/validate.js";
import { LaneId } from "../../../protocol/link/frames.js";
import type { Params } from "../../../protocol/link/peer.js";
import { durationMs, type GuestMethods, plainName } from "../../../protocol/messages.js";
import type { Client } from "../../link/client.js";
import type { Connection } from "../../link/connection.js";
import { checkEnvName } from "../environments.js";
import { listenAsText } from "../output.js";
import { readOutcome, Transcript } from "./outcome.js";

export interface InterpreterOptions {
  /** The language of the code. "typescript" also runs JavaScript. Default "python". */
  language?: "python" | "typescript";
  /**
   * A named interpreter is shared by every client that uses the name, and lasts until `close()` or until the computer
   * stops. Default: none, so it belongs to this client alone.
   */
  name?: string;
}

export interface InterpreterRunOptions {
  /** How long the code may run, not counting its wait for earlier runs. Default: no limit. */
  timeoutMs?: number;
  /** Interrupts the code, and the run fails with `ABORTED`. Default: none. */
  signal?: AbortSignal;
  /** Called with standard output as it is written. The result has it too. Default: none. */
  onStdout?: (text: string) => unknown;
  /** Called with standard error as it is written. The result has it too. Default: none. */
  onStderr?: (text: string) => unknown;
}

export interface InterpreterResult {
  /** The last expression's value, or its printed form if it cannot be serialised. */
  value: unknown;
  /** The value's printed form. Undefined if there is no value. */
  text: string | undefined;
  /** What the code wrote to standard output. Past 8 million characters, the middle is left out. */
  stdout: string;
  /** What the code wrote to standard error, with the same limit. */
  stderr: string;
  /** matplotlib figures and PIL images, as PNG. */
  images: Buffer[];
}

const interpreterOptions = optionsOf({ language: v.picklist(["python", "typescript"]), name: plainName });
const runOptions = optionsOf({
  timeoutMs: durationMs,
  signal: abortSignal,
  onStdout: functionOf<(text: string) => unknown>(),
  onStderr: functionOf<(text: string) => unknown>(),
});
const source = v.string("give the code as a string");

/** Longer than a guest takes to end a process that will not be interrupted. */
const INTERRUPT_WAIT_MS = 5000;

let unnamed = 0;
let compiler: Promise<typeof import("./compile.js")> | undefined;

/** Runs code given as text, one run at a time, and keeps its variables between runs. */
export class Interpreter implements AsyncDisposable {
  readonly #client: Client;
  readonly #address: Params<GuestMethods["closeInterpreter"]>;
  /** Identifies the guest process of the last run, so that the guest can report when its variables were lost. */
  #state: string | undefined;
  readonly #queue = new SerialQueue();
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(client: Client, envName: string, options: InterpreterOptions) {
    const { language, name } = validate(interpreterOptions, options, "interpreter options");
    this.#client = client;
    this.#address = {
      env: checkEnvName(envName),
      language: language === "typescript" ? "node" : "python",
      key: name ?? ++unnamed,
    };
  }

  /** Runs code. If it throws, this rejects with a `RemoteError` whose `stdout` and `stderr` hold the output so far. */
  run(code: string, options: InterpreterRunOptions = {}): Promise<InterpreterResult> {
    const { env, language } = this.#address;
    const caller = new Error();
    return this.#client.runAction(
      {
        kind: "interpreter.run",
        inputs: () => ({ envName: env, language: language === "node" ? "typescript" : language, code }),
      },
      async () => {
        validate(source, code, "code");
        const checked = validate(runOptions, options, "run options");
        return this.#queue.runUnlessAborted(checked.signal, abortedError, () =>
          this.#client.withConnection((link) => this.#send(link, code, checked), caller),
        );
      },
    );
  }

  /** Ends the interpreter, with any run that is under way and the processes that it started. */
  close(): Promise<void> {
    this.#closing ??= this.#client
      .withConnection(({ peer }) => peer.request("closeInterpreter", this.#address))
      .catch((error: SandboxError) => {
        // It has ended with its computer.
        if (error.code !== "DISCONNECTED" && error.code !== "UNAVAILABLE") throw error;
      });
    return this.#closing;
  }

  /** Calls `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #send({ peer }: Connection, code: string, options: InterpreterRunOptions): Promise<InterpreterResult> {
    const { timeoutMs, signal, onStdout, onStderr } = options;
    const stdout = new Transcript(onStdout);
    const stderr = new Transcript(onStderr);
    let release: (() => void) | undefined;
    let timer: NodeJS.Timeout | undefined;
    try {
      const cell = this.#address.language === "node" ? await compile(code) : code;
      if (this.#closing)
        throw new SandboxError("UNAVAILABLE", "This interpreter is closed. Get another from computer.interpreter().");
      if (signal?.aborted) throw abortedError(signal);
      const params = { ...this.#address, state: this.#state, timeoutMs };
      const { channel, reply, cancel } = peer.open("interpret", params, { payload: [Buffer.from(cell)] });
      channel.onLane = (id, lane) => {
        if (id === LaneId.stdout) listenAsText(lane, (text) => stdout.add(text), cancel);
        else if (id === LaneId.stderr) listenAsText(lane, (text) => stderr.add(text), cancel);
      };
      // Interrupt first and cancel only later, since a cancel drops the reply that says whether the variables survived.
      release =
        signal &&
        whenAborted(signal, () => {
          channel.emit("interrupt");
          timer = setTimeout(() => cancel(abortedError(signal)), INTERRUPT_WAIT_MS);
        });
      const answer = await reply;
      this.#state = answer.value.state;
      return { ...readOutcome(answer, signal), stdout: stdout.text, stderr: stderr.text };
    } catch (error) {
      throw error instanceof SandboxError ? Object.assign(error, { stdout: stdout.text, stderr: stderr.text }) : error;
    } finally {
      release?.();
      clearTimeout(timer);
    }
  }
}

async function compile(code: string): Promise<string> {
  compiler ??= import("./compile.js");
  return (await compiler).compileCell(code);
}
