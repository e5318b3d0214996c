// The agent loop, with a model that answers at once: its time for a step, and whether a long run levels off.
import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Computer } from "sandcall";
import { Agent } from "sandcall/agents";
import { hasBrowser, openPage } from "../../support/browser.js";
import { mixedText } from "../../support/mixed-text.js";
import { startModel } from "../../support/models/server.js";
import type { Figure, Skipped } from "../figure.js";
import { median, timed } from "../measure.js";

const STEPS = 200;
const BODY = `<h1 id="count">0</h1><p style="background:linear-gradient(90deg,gold,skyblue)">${mixedText(3000)}</p>
<script>addEventListener("mousedown", () => count.textContent++)</script>`;

export default async function* onAgent(): AsyncIterable<Figure | Skipped> {
  if (!hasBrowser) return yield { skipped: "To get what it needs: apt-get install xvfb openbox chromium" };
  await using computer = await Computer.start({ provider: "local", desktop: { width: 1280, height: 800 } });
  const { desktop } = computer;
  await openPage(computer, BODY);
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc") as () => void;

  const ours: number[] = [];
  const byHand: number[] = [];
  const bytes: number[] = [];
  const memory: number[] = [];
  let answeredAt: number | undefined;
  // A step runs from one answer to the arrival of the whole next request, so it includes the SDK's work both ways.
  // The baseline and the other measurements are taken between steps, while the loop waits for its model.
  await using model = await startModel(
    "anthropic",
    async (seen) => {
      if (answeredAt !== undefined) ours.push(seen.receivedAt - answeredAt);
      bytes.push(seen.bytes);
      collect();
      const { heapUsed, external } = process.memoryUsage();
      memory.push(heapUsed + external);
      if (bytes.length % 4 === 0) {
        const step = async () => {
          await desktop.click(900, 700);
          await desktop.waitUntilStill({ stillMs: 200, timeoutMs: 2000 });
          await desktop.screenshot();
        };
        byHand.push(await timed(step));
      }
      answeredAt = performance.now();
      return { text: "Once more.", actions: [{ action: "left_click", coordinate: [900, 700] }] };
    },
    { record: false },
  );
  await using agent = new Agent({ computer, ...model.options, maxSteps: STEPS });
  assert.equal((await agent.run("Count.").result).steps, STEPS);

  const baseline = { name: "Click, wait and screenshot by hand", value: median(byHand) };
  yield { name: "An agent's step", value: median(ours), baseline, target: { atMost: 1.3 } };
  for (const [name, samples] of [
    ["Largest request", bytes],
    ["Host memory", memory],
  ] as const) {
    const peak = (from: number) => Math.max(...samples.slice(from, from + 50)) / 2 ** 20;
    const earlier = { name: "Steps 101 to 150", value: peak(100) };
    yield {
      name: `${name}, steps 151 to 200`,
      unit: "MiB",
      value: peak(150),
      baseline: earlier,
      target: { atMost: 1.1 },
    };
  }
}
