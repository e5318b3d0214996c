import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import type { TestProject } from "vitest/node";
import { chooseTargets, type TargetName } from "./chosen-targets.js";
import { provideEngine } from "./docker-engine.js";
import { lacksEngine, lacksRecentGvisor, startGvisor, startPodman } from "./docker-other-engines.js";
import { canStartSwarm, sharedSwarm, startSwarm, supplyImages } from "./swarm.js";

type CleanUp = () => unknown;

/** Each is a project in vitest.config.mjs. */
const OTHER_ENGINES = [
  { name: "podman", isMissing: () => lacksEngine("podman"), start: startPodman },
  { name: "gvisor", isMissing: lacksRecentGvisor, start: () => startGvisor({ asDefault: true, recent: true }) },
] as const;

/** Builds the package, keeps the run's computers out of the user's state folder, and starts what the run's files use. */
export default async function setup({ vitest }: TestProject) {
  const sources = vitest.state.getPaths().map((file) => readFileSync(file, "utf8"));
  const others = OTHER_ENGINES.filter(({ name }) => vitest.projects.some((project) => project.name === name));
  const targets = chooseTargets(sources);
  // The other engines get their images from Docker.
  if (others.length > 0 && !process.env.SANDCALL_TEST_TARGETS && !targets.includes("docker")) targets.push("docker");
  if (!process.env.SANDCALL_TEST_TARGETS && !(targets.includes("docker") && targets.includes("swarm")))
    console.log(`Targets: ${targets.join(", ")}. SANDCALL_TEST_TARGETS=all adds the others.`);
  process.env.SANDCALL_TEST_TARGETS = targets.join(",");

  // These two scripts have just built it.
  if (!["test", "test:quick"].includes(process.env.npm_lifecycle_event ?? ""))
    execFileSync(process.execPath, ["scripts/build.mjs"], { stdio: "inherit" });
  const home = mkdtempSync(path.join(tmpdir(), "sandcall-test-"));
  process.env.SANDCALL_HOME = home;
  process.env.SANDCALL_PROVIDER = "local";
  delete process.env.SANDCALL_BASE_IMAGE;

  const cleanUps: CleanUp[] = [];
  const tearDown = async () => {
    await Promise.all(cleanUps.map((cleanUp) => cleanUp()));
    rmSync(home, { recursive: true, force: true });
  };
  try {
    await provideEngines(targets, sources, cleanUps);
    await provideOtherEngines(others, home, cleanUps);
  } catch (error) {
    await tearDown();
    throw error;
  }
  // Otherwise a test of `provider: "auto"` could find the user's engine, and pull an image into it.
  if (!process.env.SANDCALL_BASE_IMAGE) process.env.DOCKER_HOST = `unix://${home}/no-engine.sock`;
  return tearDown;
}

/** The images are built here, so that no test's deadline has to allow for it. */
async function provideEngines(targets: TargetName[], sources: string[], cleanUps: CleanUp[]): Promise<void> {
  const slow = Boolean(process.env.SANDCALL_SLOW_TESTS);
  const users = sources.filter((source) => source.includes("support/targets.js"));
  const needsDocker = targets.includes("docker") && users.length > 0;
  const needsSwarm =
    targets.includes("swarm") &&
    users.some((source) => slow || /isolatedTargets|coreTargets|hasSwarm/.test(source)) &&
    !sharedSwarm() &&
    canStartSwarm();
  const needsDesktop = (needsDocker || slow) && users.some((source) => /desktop/i.test(source));
  if (!needsDocker && !needsSwarm) return;

  cleanUps.push(await provideEngine());
  if (!process.env.SANDCALL_BASE_IMAGE) return;
  const { Computer } = await import("sandcall");
  const build = async (desktop: boolean) => (await Computer.start({ provider: "docker", desktop })).stop();
  const slim = build(false);
  const images = needsDesktop ? slim.then(() => build(true)) : slim;
  const provideSwarm = async () => {
    const swarm = await startSwarm();
    cleanUps.push(swarm.remove);
    const withDesktop = slow && needsDesktop;
    await (withDesktop ? images : slim);
    await supplyImages(swarm, ["sandcall-slim", ...(withDesktop ? ["sandcall-desktop"] : [])]);
    process.env.SANDCALL_TEST_SWARM = JSON.stringify({ host: swarm.host, namespace: swarm.namespace });
  };
  // Both settle before a failure is thrown, so that a Swarm that was still starting is removed too.
  for (const outcome of await Promise.allSettled([images, needsSwarm && provideSwarm()]))
    if (outcome.status === "rejected") throw outcome.reason;
}

async function provideOtherEngines(wanted: (typeof OTHER_ENGINES)[number][], home: string, cleanUps: CleanUp[]) {
  if (!process.env.SANDCALL_BASE_IMAGE) return;
  const started: Record<string, { host: string; home: string }> = {};
  for (const { name, start } of wanted.filter(({ isMissing }) => !isMissing())) {
    const engine = await start();
    cleanUps.push(engine.remove);
    await supplyImages(engine, ["sandcall-slim"]);
    started[name] = { host: engine.host, home: path.join(home, name) };
  }
  process.env.SANDCALL_TEST_ENGINES = JSON.stringify(started);
}
