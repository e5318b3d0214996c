import { spawnSync } from "node:child_process";
import { SandboxError } from "../../common/errors.js";
import { OTHER_RUNTIME } from "../../common/runtime.js";
import { findPrograms } from "../../common/which.js";
import { hostPath } from "./programs.js";

/** Bun and Deno put themselves on the PATH as `node`, and a version manager puts a shim there, so each one is asked. */
const PROBE = `const { node, bun, deno } = process.versions;
if (!bun && !deno && parseInt(node, 10) >= 20) process.stdout.write(process.execPath);`;

let found: string | undefined;

/** The Node that runs the guest and sandcall's other programs: this process's own, unless it is Bun or Deno. */
export function nodeProgram(): string {
  if (!OTHER_RUNTIME) return process.execPath;
  const env = { ...process.env, NODE_OPTIONS: "" };
  for (const program of findPrograms("node", hostPath())) {
    found ||= spawnSync(program, ["-e", PROBE], { encoding: "utf8", env, timeout: 30_000 }).stdout;
  }
  if (found) return found;
  throw new SandboxError(
    "UNAVAILABLE",
    `This program runs on ${OTHER_RUNTIME}, but a computer needs Node 20 or later, and there is none on the PATH. Install Node.`,
  );
}
