// What it costs to begin: the import, the time to a first result on the `local` provider, and an idle guest's memory.
import { fileURLToPath } from "node:url";
import { Computer, sandboxed } from "sandcall";
import { MIB } from "../../../protocol/limits.js";
import type { Figure } from "../figure.js";
import { bareNode, interleave, output, PLAIN_ENV } from "../measure.js";

export default async function* start(): AsyncIterable<Figure> {
  yield* times();
  yield await idleMemory();
}

async function* times(): AsyncIterable<Figure> {
  const inNewProgram = (name: string, ...args: string[]) => {
    const program = fileURLToPath(new URL(`../programs/${name}.mjs`, import.meta.url));
    return { sample: async () => Number(await output(process.execPath, [program, ...args])) };
  };
  const ms = await interleave(
    {
      bare: bareNode,
      import: inNewProgram("import"),
      node: inNewProgram("first-result", "local", "node"),
      python: inNewProgram("first-result", "local", "python"),
    },
    { rounds: 11, warmUpRounds: 1 },
  );
  const baseline = { name: "node -e 1", value: ms.bare };
  yield { name: 'import "sandcall"', value: ms.import, baseline };
  yield { name: "Start to first result, TypeScript", value: ms.node, baseline, target: { atMost: 3.5 } };
  yield { name: "Start to first result, Python", value: ms.python, baseline, target: { atMost: 3.5 } };
}

async function idleMemory(): Promise<Figure> {
  await using computer = await Computer.start({ provider: "local" });
  await sandboxed("bench", { computer })((a: number, b: number) => a + b)(1, 2);
  // The shell lists the processes before grep starts, and leaves itself out.
  const { stdout } = await computer.exec("grep -s VmRSS /proc/[0-9]*/status | grep -v ^/proc/$$/");
  const guestKib = [...stdout.matchAll(/(\d+) kB/g)].reduce((sum, [, kib]) => sum + Number(kib), 0);
  if (guestKib === 0) throw new Error("The guest's processes could not be read.");
  const nodeBytes = Number(await output(process.execPath, ["-p", "process.memoryUsage.rss()"], PLAIN_ENV));
  return {
    name: "Idle guest with one Node worker",
    value: guestKib / 1024,
    unit: "MiB",
    baseline: { name: "An idle Node", value: nodeBytes / MIB },
    target: { atMost: 3 },
  };
}
