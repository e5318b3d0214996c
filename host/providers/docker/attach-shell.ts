import type Docker from "dockerode";
import { SandboxError } from "../../../common/errors.js";
import { within } from "../../../common/within.js";
import type { GuestStream } from "./guest-stream.js";
import { execIn } from "./launch.js";

const SCRIPT_TIMEOUT_MS = 300_000;
const MAX_OUTPUT_LENGTH = 64 * 1024;

/** Runs commands in someone else's container, as one user. */
export class Shell {
  constructor(
    readonly container: Docker.Container,
    /** Names the container, at the start of a sentence. */
    readonly where: string,
    readonly user: string,
  ) {}

  start(Cmd: string[], variables: Record<string, string> = {}): Promise<GuestStream> {
    const Env = Object.entries(variables).map((pair) => pair.join("="));
    return execIn(this.container, { Cmd, Env, User: this.user, WorkingDir: "/" });
  }

  /**
   * Returns the script's `name=value` lines, and its other output. Its input is never closed, so it must count bytes.
   */
  async run(
    script: string,
    args: string[] = [],
    input: Buffer[] = [],
  ): Promise<{ facts: Record<string, string | undefined>; otherOutput: string }> {
    const stream = await this.start(["/bin/sh", "-c", script, "sh", ...args]);
    let output = "";
    stream.setEncoding("utf8").on("error", () => {});
    stream.on("data", (text: string) => {
      output = (output + text).slice(-MAX_OUTPUT_LENGTH);
    });
    for (const chunk of input) stream.write(chunk);
    const ended = await within(SCRIPT_TIMEOUT_MS, stream.ended);
    stream.hangUp();
    if (!ended) throw new SandboxError("UNAVAILABLE", `${this.where} does not answer. It may be paused or overloaded.`);
    const fact = /^([a-z]+)=(.*)$/gm;
    return {
      facts: Object.fromEntries([...output.matchAll(fact)].map(([, name, value]) => [name, value])),
      otherOutput: `${output.replace(fact, "")}${stream.lastOutput}`.trim(),
    };
  }
}
