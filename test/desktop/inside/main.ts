// Moves the pointer from inside, by each way of importing the desktop, and returns where the host then finds it.
import { Computer, sandboxed } from "sandcall";
import { desktop } from "sandcall/guest";

const ways = {
  imported: sandboxed()((x: number) => desktop.move(x, 1)),
  awaited: sandboxed()(async (x: number) => (await import("sandcall/guest")).desktop.move(x, 1)),
  bundled: sandboxed()(async (x: number) => (await import("./bundled.js")).moveTo(x)),
};

export async function run() {
  const computer = await Computer.start({ desktop: true });
  const found: Record<string, number> = {};
  try {
    for (const [index, [name, move]] of Object.entries(ways).entries()) {
      await move(index + 1);
      found[name] = (await computer.desktop.cursor()).x;
    }
  } finally {
    await computer.stop();
  }
  return found;
}
