import { readdirSync, readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";
import { bwrapWorks, HOW_TO_GET_NAMESPACES, unshareWorks } from "./test/support/namespaces.ts";
import { missing } from "./test/support/requirements.ts";

/** These take longest. Begun last, one of them would run alone at the end. */
const SLOWEST = /\/(package|faults|swarm|toolchains)\.test\.ts$/;

class SlowestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((one, other) => SLOWEST.test(other.moduleId) - SLOWEST.test(one.moduleId));
  }
}

const quickFiles = readdirSync(new URL("test", import.meta.url), { recursive: true })
  .map((file) => `test/${file}`)
  .filter((file) => file.endsWith(".test.ts"))
  .filter((file) => /^\/\/ @module-tag quick$/m.test(readFileSync(new URL(file, import.meta.url), "utf8")));

const noUnshare = missing(unshareWorks(), "A working unshare", HOW_TO_GET_NAMESPACES);
const noLocal = noUnshare && missing(bwrapWorks(), "The local provider", HOW_TO_GET_NAMESPACES);

const shared = {
  testTimeout: 120_000,
  hookTimeout: 180_000,
  maxWorkers: 2,
  // A suite that is repeated for each target is empty where there is no target.
  passWithNoTests: noLocal,
  tags: [
    { name: "quick", description: "Belongs to the quick tier. For whole files only." },
    { name: "needs-local", description: "Skipped where the local provider cannot run.", skip: noLocal },
    { name: "needs-unshare", description: "Skipped where unshare cannot make a user namespace.", skip: noUnshare },
  ],
  // Load the built package as Node would for a user, without vitest's transforms.
  // Cua's client does get them, since that is how a test replaces its telemetry.
  server: { deps: { external: [/\/dist\//], inline: [/@trycua\/computer/] } },
};

/** The conformance, isolation, snapshot and volume suites, which the slow tier repeats on Podman and on gVisor. */
const ENGINE_SUITES = [
  "test/calls/{calls,callbacks,python,streams,workers}.test.ts",
  "test/computer/{commands,files,forward,lifetime}.test.ts",
  "test/providers/{isolation,docker-deletions}.test.ts",
  "test/snapshots/{snapshots,docker}.test.ts",
];
const engineProjects = (process.env.SANDCALL_SLOW_TESTS ? ["podman", "gvisor"] : []).map((name) => ({
  test: {
    ...shared,
    name,
    include: ENGINE_SUITES,
    env: { SANDCALL_TEST_ENGINE: name },
    setupFiles: ["test/support/docker-choose-engine.ts"],
  },
}));

export default defineConfig({
  test: {
    ...shared,
    globalSetup: ["test/support/global-setup.ts"],
    sequence: { sequencer: SlowestFirst },
    // Each file is in one of these two, so that a run of both runs it once.
    projects: [
      { test: { ...shared, name: "quick", include: quickFiles } },
      { test: { ...shared, name: "rest", include: ["test/**/*.test.ts"], exclude: quickFiles } },
      ...engineProjects,
    ],
  },
});
