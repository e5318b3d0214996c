import * as z from "zod";
import { SandboxError } from "../../common/errors.js";
import type { ProgressEvent } from "../../host/index.js";
import { formatBytes, MAX_TIMEOUT_MS, MIB } from "../../protocol/limits.js";
import { type Tool, type ToolCall, tool } from "./tool.js";

/** The interpreter has a name so that its variables survive a restart of the MCP server. */
const INTERPRETER = "mcp";
const MAX_OUTPUT_BYTES = 32 * MIB;

const env = z.string().default("default").describe("The environment: one venv and one npm project, made on first use");
const timeout = (byDefault: number) => z.int().min(1).max(MAX_TIMEOUT_MS).default(byDefault);

export const codeTools: Tool[] = [
  tool(
    "run_code",
    {
      description:
        "Run Python or TypeScript in an interpreter that keeps its variables between calls. Returns the output, the last expression's value, and matplotlib figures and PIL images. Top-level await and import work.",
      input: {
        language: z.enum(["python", "typescript"]),
        code: z.string(),
        env,
        timeoutMs: timeout(120_000),
        reset: z.boolean().default(false).describe("Start from a fresh interpreter"),
      },
    },
    async ({ language, code, env, timeoutMs, reset }, call) => {
      const interpreter = () => call.computer.interpreter(env, { language, name: INTERPRETER });
      if (reset) await interpreter().close();
      const { text, images } = await withOutput(call, (listeners) =>
        interpreter().run(code, { timeoutMs, signal: call.signal, ...listeners }),
      );
      call.reply.text(text, "value");
      for (const image of images) call.reply.image(image);
    },
  ),
  tool(
    "run_command",
    {
      description:
        "Run a /bin/sh command line to its exit, with the environment's python, pip, node and installed programs on PATH. Each call is a new shell.",
      input: {
        command: z.string().min(1),
        cwd: z.string().optional().describe("Default: the home folder"),
        stdin: z.string().optional(),
        env,
        timeoutMs: timeout(120_000),
      },
    },
    async ({ command, env, ...options }, call) => {
      const { exitCode } = await withOutput(call, (listeners) =>
        call.computer.venvCmd(env, command, { ...options, signal: call.signal, ...listeners }),
      );
      call.reply.text(`[exit code ${exitCode}]`);
      call.reply.isError = exitCode !== 0;
    },
  ),
  tool(
    "install_packages",
    {
      description:
        "Install pip or npm packages into an environment, wholly or not at all. Use this rather than a command: it reaches the registries even when code and commands have no network.",
      input: {
        manager: z.enum(["pip", "npm"]),
        packages: z.array(z.string()).min(1).describe('Such as ["pandas>=2"] or ["cheerio@1"]'),
        env,
        timeoutMs: timeout(600_000),
      },
    },
    async ({ manager, packages, env, timeoutMs }, { computer, reply, signal, progress }) => {
      const options = { timeoutMs, signal, onProgress: ({ message }: ProgressEvent) => progress(message) };
      await computer[manager === "pip" ? "venvInstall" : "npmInstall"](env, packages, options);
      reply.text(`Installed ${packages.join(", ")} in the environment "${env}".`);
    },
  ),
];

/** Adds the output to the reply even if `work` fails, because the output often explains a timeout. */
async function withOutput<Result>(
  { reply, progress }: ToolCall,
  work: (listeners: Record<"onStdout" | "onStderr", (text: string) => void>) => Promise<Result>,
): Promise<Result> {
  const output = { stdout: "", stderr: "" };
  let size = 0;
  const listener = (stream: keyof typeof output) => (text: string) => {
    size += Buffer.byteLength(text);
    if (size > MAX_OUTPUT_BYTES)
      throw new SandboxError(
        "LIMIT_EXCEEDED",
        `It wrote over ${formatBytes(MAX_OUTPUT_BYTES)} and was stopped. Send the output to a file.`,
      );
    output[stream] += text;
    progress(text.slice(-200).trim().split("\n").at(-1) ?? "");
  };
  try {
    return await work({ onStdout: listener("stdout"), onStderr: listener("stderr") });
  } finally {
    reply.text(output.stdout, "stdout");
    reply.text(output.stderr, "stderr");
  }
}
