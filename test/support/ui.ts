// `sandcall ui` as a user runs it.
import { createInterface } from "node:readline";
import { execa } from "execa";
import { CLI } from "./daemon.js";

export interface RunningUi extends AsyncDisposable {
  url: string;
  /** Sends a signal, and resolves to the exit code. */
  end(signal?: NodeJS.Signals): Promise<number | undefined>;
}

export async function startUi(env: NodeJS.ProcessEnv, ...flags: string[]): Promise<RunningUi> {
  const child = execa(process.execPath, [CLI, "ui", ...flags], { env, reject: false, stdin: "ignore" });
  const end = async (signal: NodeJS.Signals = "SIGINT") => {
    child.kill(signal);
    return (await child).exitCode;
  };
  for await (const url of createInterface(child.stdout)) {
    return { url, end, [Symbol.asyncDispose]: async () => void (await end()) };
  }
  throw new Error((await child).stderr);
}
