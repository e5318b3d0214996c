import { statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { Command } from "commander";
import { messageOf, SandboxError } from "../common/errors.js";

export function traceCommand(): Command {
  return new Command("trace")
    .description("turn a trace into one HTML page, to step through it in a browser")
    .argument("<file>", "the .jsonl file that a traced task wrote")
    .option("-o, --output <file>", "where the page goes (default: beside the trace, as .html)")
    .option("--json", "print { path, steps, warnings }")
    .action(writePage);
}

async function writePage(file: string, { output, json }: { output?: string; json?: boolean }): Promise<void> {
  const [{ readTrace }, { pageOf }] = await Promise.all([
    import("../host/features/trace/read.js"),
    import("../host/features/trace/page.js"),
  ]);
  const trace = readTrace(file);
  const page = path.resolve(output ?? `${file.replace(/\.jsonl$/i, "")}.html`);
  try {
    const [from, to] = [statSync(file), statSync(page, { throwIfNoEntry: false })];
    if (from.ino === to?.ino && from.dev === to.dev) throw new Error("it is the trace itself");
    writeFileSync(page, pageOf(trace), { mode: 0o600 });
  } catch (error) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      `The page cannot go to ${page}: ${messageOf(error)}. Name another file with --output.`,
    );
  }
  const { steps, warnings } = trace;
  if (!json) for (const warning of warnings) console.error(`sandcall: ${warning}`);
  console.log(json ? JSON.stringify({ path: page, steps: steps.length, warnings }) : page);
}
