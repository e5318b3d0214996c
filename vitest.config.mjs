import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** These take longest. Begun last, one of them would run alone at the end. */
const SLOWEST = /\/(package|faults|swarm|toolchains)\.test\.ts$/;

class SlowestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((one, other) => SLOWEST.test(other.moduleId) - SLOWEST.test(one.moduleId));
  }
}

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/global-setup.ts"],
    testTimeout: 120_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    sequence: { sequencer: SlowestFirst },
    // Load the built package as Node would for a user, without vitest's transforms.
    // Cua's client does get them, since that is how a test replaces its telemetry.
    server: { deps: { external: [/\/dist\//], inline: [/@trycua\/computer/] } },
  },
});
