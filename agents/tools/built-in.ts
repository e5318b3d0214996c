// Python, a shell and files, in the same computer as the desktop.
import { isUtf8 } from "node:buffer";
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { type Computer, type Interpreter, RemoteError } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";
import type { Outcome } from "../models/model.js";
import { failure, isPng, MAX_IMAGE_BYTES, MAX_TEXT_LENGTH, output, picture, text } from "./output.js";
import type { Tool } from "./tool.js";

const DEFAULT_SECONDS = 120;
const MAX_SECONDS = 3600;
const MAX_OUTPUT_LENGTH = 32 * MIB;
const MAX_FIGURES = 5;

/** Small models write numbers as strings. */
const numeric = v.pipe(v.union([v.number(), v.string()]), v.transform(Number), v.number(), v.minValue(0));
const string = (description: string) => ({ schema: v.string(), json: { type: "string", description } });
const optionalNumber = (description: string, max: number) => ({
  schema: v.nullish(v.pipe(numeric, v.maxValue(max))),
  json: { type: "integer", description },
});
const path = string("A relative path starts at the home folder");
const timeout = optionalNumber(`In seconds. Default ${DEFAULT_SECONDS}`, MAX_SECONDS);

export function codeTools(computer: Computer, envName: string, python: Interpreter): Tool[] {
  const limits = (timeout: number | null | undefined, signal: AbortSignal) => ({
    timeoutMs: (timeout || DEFAULT_SECONDS) * 1000,
    signal,
  });
  return [
    tool(
      "python",
      "Run Python. Variables are kept between calls. Returns the output, the last expression's value, and any matplotlib figures or PIL images.",
      { code: string("The code to run"), timeout },
      ({ code, timeout }, signal) =>
        withOutput(async (listeners) => {
          const result = await python.run(code, { ...limits(timeout, signal), ...listeners });
          return { last: result.text ?? "", images: result.images };
        }),
    ),
    tool(
      "shell",
      "Run a /bin/sh command line, and wait for it to exit. Each call is a new shell, in the home folder.",
      { command: string("The command line"), timeout },
      ({ command, timeout }, signal) =>
        withOutput(async (listeners) => {
          const { exitCode } = await computer.venvCmd(envName, command, { ...limits(timeout, signal), ...listeners });
          return { last: exitCode === 0 ? "" : `[exit code ${exitCode}]`, isError: exitCode !== 0 };
        }),
    ),
    tool(
      "read_file",
      `Read a text file, ${MAX_TEXT_LENGTH} bytes at a time, or look at a PNG.`,
      { path, offset: optionalNumber("The byte to start at. Default 0", Number.MAX_SAFE_INTEGER) },
      ({ path, offset }, signal) => readFile(computer, path, offset ?? 0, signal),
    ),
    tool(
      "write_file",
      "Write a text file, replacing what was there. Missing folders are made.",
      { path, content: string("The file's whole text") },
      async ({ path, content }, signal) => {
        await computer.files.write(path, content, { signal });
        return { parts: [text(`Wrote ${Buffer.byteLength(content)} bytes.`)] };
      },
    ),
  ];
}

export function launchTool({ desktop }: Computer): Tool {
  return tool(
    "launch",
    "Start an application on the desktop, and leave it running. Chromium needs --no-sandbox.",
    { command: string('A command line, such as "xterm"') },
    async ({ command }, signal) => {
      const { window } = await desktop.launch(command, { waitForWindow: true, signal });
      return { parts: [output(`Its window is open: ${JSON.stringify(window?.title ?? "")}.`)] };
    },
  );
}

function tool<Fields extends Record<string, { schema: v.GenericSchema; json: object }>>(
  name: string,
  description: string,
  fields: Fields,
  run: (
    input: { [Key in keyof Fields]: v.InferOutput<Fields[Key]["schema"]> },
    signal: AbortSignal,
  ) => Promise<Outcome>,
): Tool {
  const entries = Object.entries(fields);
  const schema = v.object(Object.fromEntries(entries.map(([key, field]) => [key, field.schema])), (issue) =>
    issue.path ? "it is missing" : "expected an object of arguments",
  );
  const properties = Object.fromEntries(entries.map(([key, { json }]) => [key, json]));
  const required = entries.filter(([, field]) => field.schema.type !== "nullish").map(([key]) => key);
  return {
    name,
    description,
    parameters: { type: "object", properties, required },
    async run(input, signal) {
      try {
        return await run(validate(schema, input, name) as never, signal);
      } catch (error) {
        return failure(explain(error));
      }
    },
  };
}

/** Rethrows what the model cannot put right. */
function explain(error: unknown): string {
  if (!(error instanceof SandboxError) || error.code === "DISCONNECTED" || error.code === "ABORTED") throw error;
  if (error instanceof RemoteError && error.remote.stack.includes("Traceback")) return error.remote.stack;
  return error.message.replace("Raise timeoutMs", "Raise timeout");
}

/** Keeps the output even if `work` fails, because it often explains the failure. */
async function withOutput(
  work: (
    listeners: Record<"onStdout" | "onStderr", (text: string) => void>,
  ) => Promise<{ last: string; images?: Buffer[]; isError?: boolean }>,
): Promise<Outcome> {
  let written = "";
  const listen = (more: string): void => {
    written += more;
    if (written.length > MAX_OUTPUT_LENGTH)
      throw new SandboxError("LIMIT_EXCEEDED", "It wrote over 32 MiB and was stopped. Send the output to a file.");
  };
  const followedBy = (last: string): string => [written.trimEnd(), last].filter(Boolean).join("\n");
  try {
    const { last, images = [], isError } = await work({ onStdout: listen, onStderr: listen });
    const more =
      images.length > MAX_FIGURES ? [text(`[Only ${MAX_FIGURES} of ${images.length} images are shown.]`)] : [];
    return { parts: [output(followedBy(last)), ...images.slice(0, MAX_FIGURES).map(picture), ...more], isError };
  } catch (error) {
    return failure(followedBy(explain(error)));
  }
}

async function readFile({ files }: Computer, path: string, offsetBytes: number, signal: AbortSignal): Promise<Outcome> {
  const bytes = await files.read(path, { offsetBytes, lengthBytes: MAX_TEXT_LENGTH + 1, signal });
  if (offsetBytes === 0 && isPng(bytes))
    return { parts: [picture(await files.read(path, { lengthBytes: MAX_IMAGE_BYTES + 1, signal }))] };
  let end = Math.min(bytes.length, MAX_TEXT_LENGTH);
  // A page must not end inside a UTF-8 character.
  while (end > MAX_TEXT_LENGTH - 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  const page = bytes.subarray(0, end);
  if (!isUtf8(page)) return failure("This is not UTF-8 text or a PNG. Read it with Python.");
  const more = end < bytes.length ? `\n[The file goes on, from offset ${offsetBytes + end}.]` : "";
  return { parts: [text(page.toString().trim() ? page + more : `(blank)${more}`)] };
}
