import { statSync } from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { addConnectFlags, DEFAULT_NAME } from "./connect.js";
import { newCommand, print } from "./output.js";
import { abortOnInterrupt, type ComputerFlags, findComputer, withComputer } from "./use.js";

const IN_COMPUTER = /^([\w.-]*):(.*)$/s;
const SLOW_MS = 2000;

export function cpCommand(): Command {
  return addConnectFlags(newCommand("cp", "copy a file or a folder to or from the computer"))
    .argument("<source>", "a path of this machine, or :PATH or NAME:PATH for one in a computer")
    .argument("<target>", "the same; the copy goes inside it if it is a folder or ends with /")
    .action(copy);
}

async function copy(source: string, target: string, flags: ComputerFlags): Promise<void> {
  const [from, to] = [IN_COMPUTER.exec(source), IN_COMPUTER.exec(target)];
  const inside = from ?? to;
  if (!inside || (from && to)) {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "Exactly one side must be in a computer, as in `sandcall cp data.csv :` or `sandcall cp work:out.png .`.",
    );
  }
  const name = inside[1] || (flags.name ?? DEFAULT_NAME);
  if (name !== (flags.name ?? name))
    throw new SandboxError("INVALID_ARGUMENT", `The path names "${name}", and --name another computer. Leave one out.`);
  const guestPath = inside[2] || ".";
  if (from) await findComputer(name);
  else if (!statSync(source, { throwIfNoEntry: false }))
    throw new SandboxError("NOT_FOUND", `There is no file or folder ${source}.`);

  await withComputer({ ...flags, name }, async ({ files }) => {
    const [origin, destination] = from ? [guestPath, target] : [source, guestPath];
    const isFolder = from
      ? statSync(destination, { throwIfNoEntry: false })?.isDirectory()
      : (await files.exists(destination)) && (await files.stat(destination)).type === "directory";
    // A source that ends in ".." or is "~" has no name of its own: like ".", it is merged into the target.
    const own = path.basename(origin).replace(/^(\.\.|~)$/, ".");
    const copied = isFolder || destination.endsWith("/") ? path.join(destination, own) : destination;
    const began = performance.now();
    const progress = (): void =>
      console.error(`Copying ${source}: ${Math.round((performance.now() - began) / 1000)} s`);
    const timer = setInterval(progress, SLOW_MS);
    await files[from ? "download" : "upload"](origin, copied, { signal: abortOnInterrupt() }).finally(() =>
      clearInterval(timer),
    );
    if (flags.json) print(flags, { name, source: origin, target: copied }, "");
  });
}
