// The released version, built from this repository's history.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll } from "vitest";

const RELEASE = "d348e68";

/** For `describe.skipIf`. A shallow clone is no fault of the machine's, so this skips under CI=true as well. */
export function lacksRelease(): boolean {
  if (spawnSync("git", ["cat-file", "-e", `${RELEASE}^{commit}`]).status === 0) return false;
  process.stderr.write(`Skipped: The released commit ${RELEASE} is missing. To get it: git fetch --unshallow\n`);
  return true;
}

/**
 * Builds the release for the enclosing suite, with today's node_modules. The function that this returns runs a program
 * in which `Computer` and `sandboxed` are the release's and `input` is given, and returns what the program returns.
 */
export function useRelease(): <Result>(body: string, input?: unknown) => Promise<Result> {
  let cwd: string;
  beforeAll(async () => {
    cwd = mkdtempSync(path.join(tmpdir(), "sandcall-released-"));
    await execa("git", ["archive", RELEASE], { encoding: "buffer" }).pipe("tar", ["-x", "-C", cwd]);
    symlinkSync(path.resolve("node_modules"), path.join(cwd, "node_modules"));
    await execa(process.execPath, ["scripts/build.mjs"], { cwd });
  });
  afterAll(() => cwd && rmSync(cwd, { recursive: true, force: true }));
  return async (body, input = null) => {
    const program = `import { Computer, sandboxed } from "./dist/index.js";
      const input = ${JSON.stringify(input)};
      console.log(JSON.stringify((await (async () => { ${body} })()) ?? null));`;
    return JSON.parse((await execa(process.execPath, ["--input-type=module", "-e", program], { cwd })).stdout);
  };
}
