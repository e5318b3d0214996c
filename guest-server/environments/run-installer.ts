import { SandboxError } from "../../common/errors.js";
import { Family } from "../processes/family.js";

const KEPT_LINES = 30;
const MAX_LINE_LENGTH = 2000;
/** Lines that are shown as progress but left out of an error's message, where they would hide the cause. */
const NOISE = /^npm (?:http|notice|warn deprecated)|A complete log of this run|^npm (?:error|ERR!)$/;

interface Options {
  env: string;
  manager: string;
  packages: string[];
  variables: Record<string, string>;
  cwd: string;
  /** Its reason is what an abort throws. */
  signal: AbortSignal;
  onLine(line: string): void;
}

/** Runs an installer to its end. When this settles, nothing that the installer started is left running. */
export async function runInstaller(argv: string[], options: Options): Promise<void> {
  const { signal } = options;
  const { execa } = await import("execa");
  signal.throwIfAborted();

  const lastLines: string[] = [];
  // biome-ignore lint/correctness/useYield: execa splits lines for a generator; this one passes nothing on
  function* report(text: unknown) {
    const line = withoutPasswords(String(text).slice(0, MAX_LINE_LENGTH)).trimEnd();
    if (line === "") return;
    options.onLine(line);
    if (!NOISE.test(line) && lastLines.push(line) > KEPT_LINES) lastLines.shift();
  }

  const family = new Family();
  const [program = "", ...args] = family.wrap(argv);
  const installer = execa(program, args, {
    cwd: options.cwd,
    env: { ...options.variables, ...family.variables },
    extendEnv: false,
    detached: true,
    reject: false,
    stdin: "ignore",
    stdout: report,
    stderr: report,
  });
  if (installer.pid !== undefined) family.adopt(installer.pid);
  const end = () => void family.kill();
  signal.addEventListener("abort", end);
  // A daemon left by a build script would hold the pipes open for ever.
  installer.once("exit", end);
  const result = await installer;
  signal.removeEventListener("abort", end);
  await family.kill();

  signal.throwIfAborted();
  if (!result.failed) return;
  const ending = result.signal
    ? `was ended by ${result.signal}`
    : result.exitCode === undefined
      ? `could not run (${result.originalMessage})`
      : `exited with code ${result.exitCode}`;
  const wanted = withoutPasswords(options.packages.join(", "));
  throw new SandboxError(
    "INSTALL_FAILED",
    `Could not install ${wanted} into "${options.env}", which is as it was: ${options.manager} ${ending}.\n${lastLines.join("\n")}`,
  );
}

function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/)[^\s/@]+@/g, "$1***@");
}
