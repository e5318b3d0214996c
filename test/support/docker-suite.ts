// For suites that have an engine of their own.
import { execa } from "execa";
import { Computer, type StartOptions } from "sandcall";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from "vitest";
import { BASE_IMAGE, importBase } from "./docker-engine.js";
import type { OtherEngine } from "./docker-other-engines.js";
import { scratchFolder } from "./docker-relays.js";

/** Leads each test of the enclosing suite to one engine with the base image, and to a new state folder. */
export function useEngine(start: () => Promise<OtherEngine>): void {
  let engine: OtherEngine;
  beforeAll(async () => {
    engine = await start();
    importBase(engine.host);
  });
  afterAll(() => engine?.remove());
  beforeEach(() => {
    vi.stubEnv("DOCKER_HOST", engine.host);
    vi.stubEnv("SANDCALL_HOME", scratchFolder());
    onTestFinished(() => void vi.unstubAllEnvs());
  });
}

/** A computer on the base image, which lasts until its test ends. */
export async function startOnBase(options?: StartOptions): Promise<Computer> {
  const image = options?.snapshot ? undefined : BASE_IMAGE;
  const computer = await Computer.start({ provider: "docker", image, ...options });
  onTestFinished(() => computer.destroy());
  return computer;
}

/** The output of a shell line that must succeed. */
export async function sh(computer: Computer, line: string): Promise<string> {
  const { stdout, stderr, exitCode } = await computer.exec(line);
  expect(exitCode, stderr).toBe(0);
  return stdout.trim();
}

/** What `sandcall doctor` says of the engine. A launcher that does not exist spares it the checks of `local`. */
export async function doctorOnEngine(): Promise<string> {
  const env = { SANDCALL_PROVIDER: "docker", SANDCALL_LAUNCHER: "none" };
  const { stdout } = await execa(process.execPath, ["dist/cli.cjs", "doctor", "--json"], { env });
  return JSON.parse(stdout).checks.find(({ name }: { name: string }) => name === "docker").detail;
}
