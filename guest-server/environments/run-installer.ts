import type { Readable } from "node:stream";
import { SandboxError } from "../../common/errors.js";
import { withoutPasswords } from "../../common/passwords.js";
import { Family } from "../processes/family.js";

const KEPT_LINES = 30;
const MAX_LINE_LENGTH = 2000;
/** Lines that are shown as progress but left out of an error's message, where they would hide the cause. */
const NOISE = /^npm (?:http|notice|warn deprecated)|A complete log of this run|^npm (?:error|ERR!)$/;
const DISK_FULL = /ENOSPC|EDQUOT|No space left on device|Disk quota exceeded|No usable temporary directory/;
const UNTRUSTED = /CERTIFICATE_VERIFY_FAILED|UnknownIssuer|SELF_SIGNED_CERT|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/;
const HOW_TO_TRUST =
  "If your company has its own certificate authority, set NODE_EXTRA_CA_CERTS on the host to its PEM file. " +
  "The macOS keychain is read only by Node 22.15 and later.";
const WITHOUT_INDEX =
  "Install the packages by their paths in the computer, or mount their folder and name it in the computer's PIP_FIND_LINKS and UV_FIND_LINKS.";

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
  const report = (text: string): void => {
    const line = withoutPasswords(text).trimEnd();
    if (line === "") return;
    options.onLine(line);
    if (!NOISE.test(line) && lastLines.push(line) > KEPT_LINES) lastLines.shift();
  };

  const family = new Family();
  const [program = "", ...args] = family.wrap(argv);
  const installer = execa(program, args, {
    cwd: options.cwd,
    env: { ...options.variables, ...family.variables },
    extendEnv: false,
    detached: true,
    reject: false,
    stdin: "ignore",
    buffer: false,
  });
  for (const output of [installer.stdout, installer.stderr]) forEachLine(output, report);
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
  const failure = `Could not install ${wanted} into "${options.env}", which is as it was`;
  const output = lastLines.join("\n");
  if (DISK_FULL.test(output)) {
    throw new SandboxError("LIMIT_EXCEEDED", `${failure}: the disk is full. Remove files, then try again.\n${output}`);
  }
  const noIndex = options.manager === "pip" && options.variables.SANDCALL_NO_INDEX;
  const advice = [
    UNTRUSTED.test(output) ? ` ${HOW_TO_TRUST}` : "",
    noIndex ? ` No index was asked, since ${noIndex}. ${WITHOUT_INDEX}` : "",
  ].join("");
  throw new SandboxError("INSTALL_FAILED", `${failure}: ${options.manager} ${ending}.${advice}\n${output}`);
}

/** Keeps only the start of a long line, since a build script may write any amount without ending one. */
function forEachLine(output: Readable | null, listener: (line: string) => void): void {
  let unfinished = "";
  output?.setEncoding("utf8").on("end", () => listener(unfinished));
  output?.on("data", (text: string) => {
    const lines = (unfinished + text).split("\n").map((line) => line.slice(0, MAX_LINE_LENGTH));
    unfinished = lines.pop() ?? "";
    for (const line of lines) listener(line);
  });
}
