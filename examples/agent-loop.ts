// A model works on a task with a computer's desktop, Python and shell. It needs its provider's key, such as
// ANTHROPIC_API_KEY. Run it with `npx tsx examples/agent-loop.ts anthropic/MODEL "Work out 2 ** 100 in the terminal"`.
import { Computer } from "sandcall";
import { Agent } from "sandcall/agents";

const [model, task] = process.argv.slice(2);
if (!model || !task) throw new Error("Give a model, such as anthropic/NAME, and a task.");

await using computer = await Computer.start({ desktop: true });
await computer.desktop.launch("xterm", { waitForWindow: true });

const run = new Agent({ computer, model, maxSteps: 40 }).run(task);
for await (const event of run) {
  if (event.type === "action") console.log(event.name, JSON.stringify(event.input));
}
const { status, text } = await run.result;
console.log(`${status}: ${text}`);
