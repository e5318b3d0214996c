import type { Command } from "commander";
import { numberFlag } from "./start-flags.js";

/** The flags that `agent` and `ui` share. Each adds its own `--model`, which only `agent` requires. */
export function addModelFlags(command: Command): Command {
  return command
    .option("--base-url <url>", "the model's server (default: the kind's usual one)")
    .option("--tool-version <version>", "of the computer tool, or of UI-TARS (default: by the model's name)")
    .option("--instructions <text>", "added to the system prompt")
    .option("--max-steps <number>", "a limit on a run's model requests (default: 100)", numberFlag)
    .option("--max-tokens <number>", "a limit on a run's input and output tokens together", numberFlag)
    .option("--timeout-ms <number>", "a limit on a run's time", numberFlag)
    .option("--trace", "record each run, for `sandcall trace`");
}
